// One channel of the FPGA: its registers, and the rules by which it starts, stops and reports trouble.
// Those rules follow new_rx_control.v and new_tx_control.v in UHD's source.
#pragma once

#include <map>
#include <optional>
#include <utility>

#include "ad9361.hpp"
#include "packets.hpp"

// What the channels share.
struct Board {
    Bench bench;
    Ad9361 transceiver;
    Timekeeper clock;
    Air air{bench};
    std::multimap<Seconds, Packet> replies;  // responses and transmit reports, by when they leave
};

class Channel {
public:
    enum Register {
        TEST = 21, CODEC_IDLE = 22, READBACK = 32, TX_ERROR_POLICY = 64,
        RX_COMMAND = 96, RX_TIME_HIGH = 97, RX_TIME_LOW = 98, RX_PACKET_SAMPLES = 100, RX_STREAM = 101,
        TIME_HIGH = 128, TIME_LOW = 129, TIME_LATCH = 130,
        RX_CORDIC = 144, RX_DECIMATION = 146, TX_CORDIC = 184, TX_INTERPOLATION = 186,
    };

    Channel(Board& board, int number) : board_(board), clock_(board.clock), number_(number) {}

    Ticks time_to_set() const { return Ticks(registers_[TIME_HIGH]) << 32 | registers_[TIME_LOW]; }

    // Writes a register, and returns what the readback register selects.
    uint64_t write(uint8_t address, uint32_t value, Seconds now) {
        registers_[address] = value;
        if (address == TIME_LATCH) value & 2 ? clock_.set_at_next_pps(time_to_set()) : clock_.cancel_pending();
        if (address == RX_STREAM) rx_sequence_ = 0;
        if (address == RX_TIME_LOW) command_receiver(now);
        switch (registers_[READBACK]) {
            case 0: return registers_[TEST];
            case 1: return clock_.ticks_at(now);
            case 2: return clock_.last_pps();
            case 3: return uint64_t(registers_[CODEC_IDLE]) << 32 | registers_[CODEC_IDLE];
            default: return 0;
        }
    }

    // Returns the next packet that the receiver has finished by `now`. Without `room` words for it, it overruns.
    std::optional<Packet> receive(Seconds now, int room) {
        if (rx_report_) return std::exchange(rx_report_, std::nullopt);
        const int count = registers_[RX_PACKET_SAMPLES], decimation = ratio(RX_DECIMATION);
        if (!rx_next_ || clock_.ticks_at(now) < *rx_next_ + Ticks(count) * decimation) return std::nullopt;
        const Ticks first = *rx_next_;
        if (count > room) return rx_failure("overrun", 0x8, first);
        *rx_next_ += Ticks(count) * decimation;
        const Ad9361& chip = board_.transceiver;
        const Tuning tuning{clock_.time_of(first), decimation / clock_.rate(),
                            chip.rx_lo() * board_.bench.oscillator - cordic(RX_CORDIC), chip.rx_gain_db(number_)};
        return Packet::data(rx_sequence_++, registers_[RX_STREAM], first, board_.air.receive(number_, tuning, count));
    }

    void stop_receiving() { rx_next_.reset(); }

    // Plays or drops a packet that the host has offered at `now`. Returns when it has left the FPGA.
    Seconds transmit(const Packet& packet, Seconds now) {
        const Ticks reached = std::max(clock_.ticks_at(now), tx_next_);
        if (tx_state_ == IDLE) {
            // The state machine needs a moment between two bursts.
            if (packet.is_timed() && packet.time() <= reached) tx_failure("late", 0x8, reached);
            else begin_burst(packet.is_timed() ? packet.time() : reached, packet.is_timed());
        }
        if (tx_state_ == DROPPING) {
            const bool until_next_burst = registers_[TX_ERROR_POLICY] & 4 && !board_.bench.ignores_tx_policy;
            if (packet.ends_burst() || !until_next_burst) tx_state_ = IDLE;
            return clock_.time_of(reached);
        }
        const std::vector<Sample> samples = packet.samples();
        board_.air.extend_burst(number_, samples);
        tx_next_ += Ticks(samples.size()) * ratio(TX_INTERPOLATION);
        tx_length_ += samples.size();
        if (packet.ends_burst()) {
            end_burst();
            tx_report(0x1, tx_next_);
            tx_state_ = IDLE;
        }
        return clock_.time_of(tx_next_);
    }

    void check_for_underrun(Seconds now) {
        if (tx_state_ != SENDING || clock_.ticks_at(now) <= tx_next_) return;
        end_burst();
        tx_failure("underrun", 0x2, tx_next_);
    }

private:
    // Two half-band filters and a CIC
    int ratio(Register which) const {
        const uint32_t value = registers_[which];
        return std::max<int>(value & 0xff, 1) << ((value >> 8 & 1) + (value >> 9 & 1));
    }

    // True Hz. The word wraps at half the master clock.
    long double cordic(Register which) const { return int32_t(registers_[which]) * clock_.rate() / 0x1p32L; }

    void command_receiver(Seconds now) {
        const bool at_once = registers_[RX_COMMAND] >> 31, stop = registers_[RX_COMMAND] >> 28 & 1;
        const Ticks present = clock_.ticks_at(now);
        const Ticks start = at_once ? present : Ticks(registers_[RX_TIME_HIGH]) << 32 | registers_[RX_TIME_LOW];
        if (stop) return stop_receiving();
        if (rx_next_) return;  // a running stream just goes on
        if (start < present) {
            rx_report_ = rx_failure("late command", 0x2, present);
            return;
        }
        rx_next_ = start;
        board_.bench.log("start", number_, clock_.time_of(start));
    }

    Packet rx_failure(const char* event, uint32_t code, Ticks when) {
        stop_receiving();
        board_.bench.log(event, number_, clock_.time_of(when));
        return Packet::context(rx_sequence_, registers_[RX_STREAM], when, code);
    }

    void begin_burst(Ticks start, bool is_timed) {
        const Ad9361& chip = board_.transceiver;
        tx_tuning_ = {clock_.time_of(start), ratio(TX_INTERPOLATION) / clock_.rate(),
                      chip.tx_lo() * board_.bench.oscillator + cordic(TX_CORDIC), chip.tx_gain_db(number_)};
        board_.air.begin_burst(number_, tx_tuning_);
        tx_state_ = SENDING, tx_next_ = start, tx_length_ = 0, tx_is_timed_ = is_timed;
    }

    void end_burst() const {
        char fields[160];
        snprintf(fields, sizeof fields, ", \"samples\": %ld, \"timed\": %d, \"carrier\": %.1Lf, \"lo\": %.1Lf",
                 tx_length_, tx_is_timed_, tx_tuning_.carrier, board_.transceiver.tx_lo());
        board_.bench.log("burst", number_, tx_tuning_.start, fields);
    }

    void tx_failure(const char* event, uint32_t code, Ticks when) {
        tx_state_ = DROPPING;
        board_.bench.log(event, number_, clock_.time_of(when));
        tx_report(code, when);
    }

    void tx_report(uint32_t code, Ticks when) {
        const uint32_t stream = reversed(number_ ? 0x60 : 0x50);
        board_.replies.emplace(clock_.time_of(when), Packet::context(0, stream, when, code));
    }

    Board& board_;
    Timekeeper& clock_;
    const int number_;
    uint32_t registers_[256] = {};

    std::optional<Ticks> rx_next_;  // time of the next sample, while streaming
    std::optional<Packet> rx_report_;
    uint32_t rx_sequence_ = 0;

    enum { IDLE, SENDING, DROPPING } tx_state_ = IDLE;
    Ticks tx_next_ = 0;  // time at which the samples so far run out
    Tuning tx_tuning_{};
    long tx_length_ = 0;
    bool tx_is_timed_ = false;
};
