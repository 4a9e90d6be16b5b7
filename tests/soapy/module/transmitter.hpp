// A transmit stream. Samples go on the air a buffer at a time, and what has not gone when the stream stops is lost.
//
//     HackRF    knows neither a time nor the end of a burst. With no buffer ready it sends a whole one of zeros.
//     Pluto     knows no time, pads a burst's last buffer, reports nothing, and waits for room however long
//     LimeSDR   takes each buffer's time from the last write into it, drops late buffers one by one, and reports an
//               underflow whenever it has been idle for 0.1 s
//     bladeRF   refuses a write that is late, or that overlaps the padding of the burst before it
#pragma once

#include <deque>
#include <utility>

#include "hardware.hpp"

class Transmitter {
public:
    Transmitter(Hardware& hardware, Layout layout)
        : layout(layout), hardware_(hardware), model_(hardware.profile.model), filling_(layout.channels) {}
    const Layout layout;

    void activate() {
        hardware_.activate(TX);
        began_ = used_ = true_now();
        free_ = 0, on_air_until_ = -1;
    }

    void deactivate() {
        for (int channel = 0; channel < layout.channels; channel++) {
            hardware_.air.fall_silent(channel, true_now());
            filling_[channel].clear();
        }
    }

    int write(const void* const* buffers, int64_t count, int flags, long long time_ns, double timeout) {
        const bool is_timed = flags & SOAPY_SDR_HAS_TIME && layout.has_time && (model_ == LIME || model_ == BLADERF);
        const int64_t tick = SoapySDR::timeNsToTicks(time_ns, hardware_.chains[TX].rate), asked = count;
        const Seconds deadline = true_now() + timeout;
        if (model_ == LIME && is_timed && time_ns <= 0) return SOAPY_SDR_TIME_ERROR;
        if (hardware_.has_fault("unplugged", began_)) {
            if (model_ == PLUTO || model_ == BLADERF) return SOAPY_SDR_STREAM_ERROR;
            return sleep_until(deadline), SOAPY_SDR_TIMEOUT;
        }
        if (model_ == BLADERF && is_timed && !in_burst_ && tick < std::max(free_, now())) {
            hardware_.bench.log("late", 0, true_now());
            return SOAPY_SDR_TIME_ERROR;
        }
        int64_t done = 0;
        do {  // only a LimeSDR takes more than a buffer at once
            if (!await_room(deadline)) return done ? done : SOAPY_SDR_TIMEOUT;
            const int64_t held = filling_[0].size();
            count = std::min(asked - done, layout.buffer_samples - held);
            if (model_ == LIME || is_timed) start_ = is_timed ? tick + done - held : -1;
            for (int channel = 0; channel < layout.channels; channel++) {
                const Sample* input = static_cast<const Sample*>(buffers[channel]) + done;
                const Mixer mixer = hardware_.mixer(TX, channel);
                filling_[channel].resize(held + count);
                std::transform(input, input + count, filling_[channel].begin() + held,
                               [mixer, levels = hardware_.levels()](Sample sample) { return mixer(wrapped(sample, levels)); });
            }
            done += count;
            in_burst_ = !(flags & SOAPY_SDR_END_BURST && done == asked && model_ != HACKRF);
            if (held + count == layout.buffer_samples || !in_burst_) send_buffer();
        } while (model_ == LIME && done < asked);
        if (!in_burst_ && model_ == BLADERF) acknowledgements_++;
        return done;
    }

    int status() {
        if (model_ == PLUTO) return SOAPY_SDR_NOT_SUPPORTED;
        if (model_ == LIME && true_now() - used_ > 0.1) used_ = true_now(), underflowed_ = true;
        if (std::exchange(dropped_, false)) return SOAPY_SDR_TIME_ERROR;
        if (std::exchange(underflowed_, false)) return SOAPY_SDR_UNDERFLOW;
        return acknowledgements_ ? (acknowledgements_--, 0) : SOAPY_SDR_TIMEOUT;
    }

private:
    static constexpr int TX = SOAPY_SDR_TX;

    int64_t now() const { return hardware_.tick_at(TX, true_now()); }

    bool await_room(Seconds deadline) {
        if (!filling_[0].empty() || int(queued_.size()) < layout.buffers) return true;
        const Seconds due = hardware_.time_of(TX, queued_.front());
        if (model_ != PLUTO && due > deadline) return sleep_until(deadline), false;
        sleep_until(due);
        queued_.pop_front();
        return true;
    }

    void send_buffer() {
        const int64_t size = layout.buffer_samples, earliest = now() + 1;
        int64_t start = std::exchange(start_, -1);
        const bool is_timed = start >= 0, is_late = is_timed && start < std::max(earliest, free_);
        if (!is_timed) {
            start = std::max(free_, model_ == HACKRF ? (earliest + size - 1) / size * size : earliest);
            if (start > free_ && continues_) underflowed_ = true, hardware_.bench.log("underrun", 0, true_now());
        }
        if (is_late) dropped_ = model_ == LIME, hardware_.bench.log("late", 0, true_now());
        for (int channel = 0; channel < layout.channels && !is_late; channel++) {
            if (model_ != LIME) filling_[channel].resize(size);
            const Tuning tuning = hardware_.tuning(TX, channel, start);
            if (start != on_air_until_) {
                hardware_.air.begin_burst(channel, tuning);
                hardware_.bench.log("burst", channel, tuning.start, ", \"timed\": " + std::to_string(is_timed));
            }
            hardware_.air.extend_burst(channel, filling_[channel]);
        }
        if (!is_late) free_ = on_air_until_ = start + filling_[0].size(), queued_.push_back(free_);
        for (auto& samples : filling_) samples.clear();
        used_ = true_now(), continues_ = in_burst_;
    }

    Hardware& hardware_;
    const Model model_;
    std::vector<std::vector<Sample>> filling_;  // the buffer that is being written, by channel
    std::deque<int64_t> queued_;                // the ticks at which the latest buffers end
    int64_t start_ = -1, free_ = 0, on_air_until_ = -1;  // ticks: of `filling_`, if it has one; after the last buffer
    int acknowledgements_ = 0;
    bool in_burst_ = false, continues_ = false, dropped_ = false, underflowed_ = false;
    Seconds began_ = 0, used_ = 0;
};
