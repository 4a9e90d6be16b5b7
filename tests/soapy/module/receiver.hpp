// A receive stream. Samples come in whole buffers, and each driver shows an overflow in its own way:
//
//     RTL-SDR   an error code, and time stamps that its driver counts      drops all that it holds
//     Airspy    an error code                                              drops all that it holds
//     HackRF    an error code                                              drops the oldest
//     Pluto     nothing                                                    drops the newest
//     LimeSDR   a jump in the time stamps                                  drops the oldest
//     bladeRF   an error code and a jump, but nothing without metadata     drops the newest
#pragma once

#include "hardware.hpp"

class Receiver {
public:
    Receiver(Hardware& hardware, Layout layout) : layout(layout), hardware_(hardware), model_(hardware.profile.model) {}
    const Layout layout;

    void activate() {
        hardware_.activate(RX);
        first_ = next_ = hardware_.tick_at(RX, true_now());
        gap_at_ = -1;
        if (!began_) began_ = true_now();
        hardware_.bench.log("start", 0, true_now());
    }

    // The tick after the last whole buffer
    int64_t arrived() const {
        return first_ + (hardware_.tick_at(RX, true_now()) - first_) / layout.buffer_samples * layout.buffer_samples;
    }

    int read(void* const* buffers, int64_t count, int& flags, long long& time_ns, double timeout) {
        const Seconds deadline = true_now() + timeout;
        if (!hardware_.active[RX] || hardware_.has_fault("unplugged", began_)) {
            if (model_ == AIRSPY) return 0;
            if (model_ == BLADERF && hardware_.active[RX]) return SOAPY_SDR_STREAM_ERROR;
            return sleep_until(deadline), SOAPY_SDR_TIMEOUT;
        }
        stall_once();
        if (overflows()) return SOAPY_SDR_OVERFLOW;
        if (model_ == BLADERF) count = std::min<int64_t>(count, layout.buffer_samples);
        const int64_t needed = next_ + (model_ == LIME || model_ == BLADERF ? count : 1);  // those two fill the request
        while (arrived() < needed && (model_ == PLUTO || true_now() < deadline)) {
            const Seconds due = hardware_.time_of(RX, arrived() + layout.buffer_samples) + 1e-5;
            sleep_until(model_ == PLUTO ? due : std::min(due, deadline));
        }
        count = std::min(count, (gap_at_ < 0 ? arrived() : gap_at_) - next_);
        if (count <= 0) return SOAPY_SDR_TIMEOUT;
        const int levels = hardware_.levels();
        for (int channel = 0; channel < layout.channels; channel++) {
            Sample* output = static_cast<Sample*>(buffers[channel]);
            const Mixer mixer = hardware_.mixer(RX, channel);
            for (Sample heard : hardware_.air.receive(channel, hardware_.tuning(RX, channel, next_), count))
                *output++ = clipped(mixer(heard), levels);
        }
        if (model_ == RTLSDR || model_ == LIME || model_ == BLADERF) {
            flags = SOAPY_SDR_HAS_TIME;
            time_ns = layout.has_time ? SoapySDR::ticksToTimeNs(next_, hardware_.chains[RX].rate) : 0;
        }
        next_ += count;
        return count;
    }

private:
    static constexpr int RX = SOAPY_SDR_RX;

    int64_t capacity() const { return int64_t(layout.buffers) * layout.buffer_samples; }

    // The fault "stall" holds the reader up once, for longer than the buffers last, as a busy computer does.
    void stall_once() {
        if (has_stalled_ || next_ == first_ || !hardware_.has_fault("stall", began_)) return;
        has_stalled_ = true;
        sleep_until(hardware_.time_of(RX, next_ + capacity() + 2 * layout.buffer_samples));
    }

    // Drops what did not fit, and returns whether the driver says so now.
    bool overflows() {
        const int64_t newest = arrived(), before = next_;
        if (gap_at_ < 0 && newest - next_ > capacity()) {
            if (model_ == PLUTO || model_ == BLADERF) gap_at_ = next_ + capacity(), resumes_at_ = newest;
            else next_ = model_ == HACKRF || model_ == LIME ? newest - capacity() + layout.buffer_samples : newest;
        }
        if (next_ == gap_at_) next_ = resumes_at_, gap_at_ = -1;
        if (next_ == before) return false;
        hardware_.bench.log("overrun", 0, true_now(), ", \"samples\": " + std::to_string(next_ - before));
        return model_ != PLUTO && model_ != LIME && (model_ != BLADERF || layout.has_time);
    }

    Hardware& hardware_;
    const Model model_;
    int64_t first_ = 0, next_ = 0, gap_at_ = -1, resumes_at_ = 0;  // ticks
    Seconds began_ = 0;
    bool has_stalled_ = false;
};
