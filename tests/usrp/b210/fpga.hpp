// The FPGA as USB sees it: control packets in, samples both ways through FIFOs, and replies out.
#pragma once

#include <deque>

#include "channel.hpp"

class Fpga {
public:
    Board board;

    // Brings the PPS and the transmitters up to `now`.
    void advance(Seconds now) {
        board.clock.advance(now, board.bench.has_pps && pps_source_ == EXTERNAL_PPS, board.bench.latches_old_time);
        for (Channel& channel : channels_) channel.check_for_underrun(now);
    }

    void control(const Packet& request, Seconds now) {
        const uint8_t address = request.payload()[0];
        const uint32_t value = request.payload()[1];
        uint64_t readback = 0;
        if (request.stream() == GPS_UART) return;  // no GPSDO is fitted
        if (request.stream() == CORE) {
            readback = write_core(address, value, now);
        } else {
            // By now UHD has written all of the registers that make up a new master clock.
            const long double rate = board.transceiver.master_clock() * board.bench.oscillator;
            if (rate > 0) board.clock.set_rate(rate, now);
            readback = channels_[request.stream() == SECOND_CONTROL].write(address, value, now);
        }
        board.replies.emplace(now, Packet::context(request.sequence(), reversed(request.stream()),
                                                   board.clock.ticks_at(now), readback >> 32, readback));
    }

    // Takes samples to send, and returns when the FIFO will have had room for them.
    Seconds transmit(const Packet& packet, Seconds now) {
        tx_fifo_.push_back({channels_[packet.stream() == SECOND_TX].transmit(packet, now), packet.words.size()});
        tx_words_ += packet.words.size();
        for (; tx_words_ > FIFO_WORDS; tx_fifo_.pop_front()) {
            tx_room_at_ = std::max(tx_room_at_, tx_fifo_.front().leaves);
            tx_words_ -= tx_fifo_.front().words;
        }
        return std::max(now, tx_room_at_);
    }

    // Returns the received packets that are due by `now`, as far as the host has `buffers`. The FIFO holds the rest.
    std::vector<Packet> receive(Seconds now, size_t buffers) {
        std::vector<Packet> taken;
        for (bool busy = true; busy;) {
            busy = false;
            for (Channel& channel : channels_) {
                for (; !rx_fifo_.empty() && taken.size() < buffers; rx_fifo_.pop_front()) {
                    rx_words_ -= rx_fifo_.front().words.size();
                    taken.push_back(std::move(rx_fifo_.front()));
                }
                if (std::optional<Packet> packet = channel.receive(now, FIFO_WORDS - rx_words_)) {
                    rx_words_ += packet->words.size();
                    rx_fifo_.push_back(std::move(*packet));
                    busy = true;
                }
            }
        }
        return taken;
    }

    void stop_receiving() {
        for (Channel& channel : channels_) channel.stop_receiving();
    }

private:
    enum Stream : uint32_t { SECOND_CONTROL = 0x20, GPS_UART = 0x30, CORE = 0x40, SECOND_TX = 0x60 };
    enum CoreRegister { SPI_CONTROL = 9, SPI_DATA = 10, READBACK = 32, SYNC = 48 };
    static constexpr int FIFO_WORDS = 24'000;  // each way, with the USB controller's buffers
    static constexpr uint32_t EXTERNAL_PPS = 1, NO_GPSDO = 0x83;

    uint64_t write_core(uint8_t address, uint32_t value, Seconds now) {
        if (address == SPI_CONTROL) spi_selects_transceiver_ = value & 1;
        if (address == SPI_DATA && spi_selects_transceiver_) spi_read_ = board.transceiver.transact(value >> 8);
        if (address == SYNC) {
            pps_source_ = value & 3;
            if (value & 4) board.clock.set(channels_[0].time_to_set(), now);
        }
        if (address != READBACK) return 0;
        switch (value) {
            case 0: return 0xace0ba5e'0010'0000;  // signature, and version 16.0
            case 1: return spi_read_;
            case 2: return uint64_t(board.bench.channels << 8 | NO_GPSDO) << 32;  // and no lock: there is no 10 MHz
            default: return 0b11;                 // both LOs are locked
        }
    }

    struct Queued {
        Seconds leaves;
        size_t words;
    };

    Channel channels_[2] = {{board, 0}, {board, 1}};
    bool spi_selects_transceiver_ = false;
    uint32_t spi_read_ = 0, pps_source_ = 0;
    std::deque<Queued> tx_fifo_;
    std::deque<Packet> rx_fifo_;
    int tx_words_ = 0, rx_words_ = 0;
    Seconds tx_room_at_ = 0;
};
