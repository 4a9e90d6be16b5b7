// The CHDR packets between UHD and the FPGA: a header, a stream ID, perhaps a time, and the payload.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "air.hpp"
#include "timekeeper.hpp"

struct Packet {
    std::vector<uint32_t> words;

    uint32_t sequence() const { return words[0] >> 16 & 0xfff; }
    bool ends_burst() const { return words[0] >> 28 & 1; }
    bool is_timed() const { return words[0] >> 29 & 1; }
    uint32_t stream() const { return words[1]; }
    Ticks time() const { return Ticks(words[2]) << 32 | words[3]; }
    const uint32_t* payload() const { return words.data() + (is_timed() ? 4 : 2); }

    std::vector<Sample> samples() const {
        std::vector<Sample> result;
        for (const uint32_t* word = payload(); word < words.data() + (words[0] & 0xffff) / 4; word++)
            result.emplace_back(int16_t(*word >> 16) / 32767.f, int16_t(*word) / 32767.f);
        return result;
    }

    // A response or a report.
    static Packet context(uint32_t sequence, uint32_t stream, Ticks time, uint32_t first, uint32_t second = 0) {
        return timed(0xa, sequence, stream, time, {first, second});
    }

    // Received samples, clipped as the converter does.
    static Packet data(uint32_t sequence, uint32_t stream, Ticks time, const std::vector<Sample>& samples) {
        const auto quantise = [](float x) { return uint32_t(uint16_t(lrintf(std::clamp(x, -1.f, 1.f) * 32767))); };
        std::vector<uint32_t> payload;
        payload.reserve(samples.size());
        for (Sample sample : samples) payload.push_back(quantise(sample.real()) << 16 | quantise(sample.imag()));
        return timed(0x2, sequence, stream, time, payload);
    }

private:
    static Packet timed(uint32_t flags, uint32_t sequence, uint32_t stream, Ticks time,
                        const std::vector<uint32_t>& payload) {
        const uint32_t header = flags << 28 | (sequence & 0xfff) << 16 | uint32_t(16 + 4 * payload.size());
        Packet packet{{header, stream, uint32_t(time >> 32), uint32_t(time)}};
        packet.words.insert(packet.words.end(), payload.begin(), payload.end());
        return packet;
    }
};

// A reply's stream ID is the request's with source and destination swapped.
inline uint32_t reversed(uint32_t stream) { return stream << 16 | stream >> 16; }
