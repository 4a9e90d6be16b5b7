// The air between emulated radios, in a file that their processes share.
//
// A transmitter writes its samples with their true times and carrier. A receiver interpolates them to its own
// sampling instants and mixes them down with its own carrier, so oscillator errors show in both. Each pair of
// antennas has one still path.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <complex>
#include <random>
#include <vector>

#include "bench.hpp"

#ifndef AIR_RING_BITS
#define AIR_RING_BITS 21  // each antenna keeps so many bits' worth of samples
#endif

using Sample = std::complex<float>;  // full scale is 1

// How a run of samples meets the air. All values are true ones.
struct Tuning {
    Seconds start;       // of the first sample
    Seconds period;      // between samples
    long double carrier; // Hz
    double gain_db;
};

class Air {
public:
    explicit Air(const Bench& bench) : number_(bench.number), random_(bench.number), antennas_(map(bench.air_file)) {
        std::normal_distribution<float> normal(0, std::sqrt(0.5f));
        for (Sample& value : noise_) value = {normal(random_), normal(random_)};
        for (int phase = 0; phase <= PHASES; phase++)
            for (int tap = 0; tap < TAPS; tap++) {
                const double x = tap - (TAPS / 2 - 1) - double(phase) / PHASES, turn = 2 * M_PI * x / TAPS;
                const double blackman = 0.42 + 0.5 * std::cos(turn) + 0.08 * std::cos(2 * turn);
                kernel_[phase][tap] = blackman * (x == 0 ? 1 : std::sin(M_PI * x) / (M_PI * x));
            }
    }

    void begin_burst(int channel, const Tuning& tuning) {
        Antenna& antenna = antennas_[2 * number_ + channel];
        Burst& burst = antenna.bursts[antenna.begun % BURSTS];
        burst.tuning = tuning, burst.first = antenna.written, burst.length = 0;
        burst.tuning.start += (FILTER_DELAY + 0.37 * number_) * tuning.period;
        antenna.begun++;
    }

    void extend_burst(int channel, const std::vector<Sample>& samples) {
        Antenna& antenna = antennas_[2 * number_ + channel];
        for (Sample sample : samples) antenna.samples[antenna.written++ % SAMPLES] = sample;
        antenna.bursts[(antenna.begun - 1) % BURSTS].length += samples.size();
    }

    // Takes back what was to be sent after `time`.
    void fall_silent(int channel, Seconds time) {
        for (Burst& burst : antennas_[2 * number_ + channel].bursts)
            if (burst.length && time < burst.tuning.start + burst.length * burst.tuning.period)
                burst.length = std::max<Seconds>((time - burst.tuning.start) / burst.tuning.period, 0);
    }

    std::vector<Sample> receive(int channel, const Tuning& receiver, int count) {
        const float thermal = amplitude(THERMAL_NOISE_DB + receiver.gain_db);
        const float noise_level = std::hypot(thermal, amplitude(CONVERTER_NOISE_DB));
        std::vector<Sample> heard(count);
        size_t position = random_();
        for (Sample& sample : heard) sample = noise_level * noise_[position++ % noise_.size()];
        for (int sender = 0; sender < ANTENNAS; sender++) {
            const Antenna& antenna = antennas_[sender];
            const int64_t begun = antenna.begun;
            for (int64_t n = begun - 1; n >= std::max<int64_t>(begun - BURSTS + 1, 0); n--) {
                const Burst& burst = antenna.bursts[n % BURSTS];
                if (burst.tuning.start + (burst.length + TAPS) * burst.tuning.period < receiver.start) break;
                add(antenna, burst, receiver, path(sender, channel), heard);
            }
        }
        return heard;
    }

private:
    static constexpr int ANTENNAS = 16, BURSTS = 1024, SAMPLES = 1 << AIR_RING_BITS, TAPS = 16, PHASES = 2048;
    static constexpr double FILTER_DELAY = 40;  // samples, through a transmitter and a receiver
    // In dB of full scale at 0 dB of gain. The lab guide's gains, 30 and 40 dB, give a clean signal.
    static constexpr double PATH_DB = -90, OWN_LEAKAGE_DB = -78, THERMAL_NOISE_DB = -90, CONVERTER_NOISE_DB = -70;

    struct Burst {
        Tuning tuning;
        int64_t first;  // in the ring of samples
        std::atomic<int64_t> length;
    };
    struct Antenna {
        std::atomic<int64_t> begun;
        int64_t written;
        Burst bursts[BURSTS];
        Sample samples[SAMPLES];
    };

    static float amplitude(double decibels) { return std::pow(10, decibels / 20); }

    static Antenna* map(const std::string& path) {
        const size_t size = ANTENNAS * sizeof(Antenna);
        const int file = path.empty() ? memfd_create("air", 0) : open(path.c_str(), O_RDWR | O_CREAT, 0600);
        void* memory = ftruncate(file, size) ? MAP_FAILED : mmap(0, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (memory == MAP_FAILED) perror("B210_AIR"), abort();
        return static_cast<Antenna*>(memory);
    }

    // Every transmit antenna lies in another direction from a receiver's pair.
    Sample path(int sender, int channel) const {
        const float direction = 2.4f * (sender / 2) + 2.7f * (sender % 2);
        const float loss = amplitude(sender / 2 == number_ ? OWN_LEAKAGE_DB : PATH_DB);
        return std::polar(loss, 0.9f * sender + 1.7f * number_ + channel * direction);
    }

    void add(const Antenna& antenna, const Burst& burst, const Tuning& receiver, Sample path,
             std::vector<Sample>& heard) const {
        const Tuning& sender = burst.tuning;
        const long double offset = sender.carrier - receiver.carrier;
        if (fabsl(offset) * std::min(receiver.period, sender.period) > 0.5) return;  // outside the filters
        const int64_t length = burst.length;
        const double origin = (receiver.start - sender.start) / sender.period, step = receiver.period / sender.period;
        const double first = std::max(std::ceil((-TAPS / 2 - origin) / step), 0.0);
        const double stop = std::min<double>((length + TAPS / 2 - origin) / step, heard.size());
        if (first >= stop) return;

        const long double turns = offset * (receiver.start + first * receiver.period);
        auto mixer = std::polar<double>(amplitude(sender.gain_db + receiver.gain_db), 2 * M_PI * fmodl(turns, 1));
        const auto mixer_step = std::polar<double>(1, 2 * M_PI * offset * receiver.period);
        for (int n = first; n < stop; n++, mixer *= mixer_step) {
            const double position = origin + n * step, whole = std::floor(position);
            const float* taps = kernel_[int((position - whole) * PHASES + 0.5)];
            const int64_t earliest = int64_t(whole) - (TAPS / 2 - 1);
            const int last_tap = std::min<int64_t>(length - earliest, TAPS);
            Sample sum = 0;
            for (int tap = std::max<int64_t>(-earliest, 0); tap < last_tap; tap++)
                sum += taps[tap] * antenna.samples[uint64_t(burst.first + earliest + tap) % SAMPLES];
            heard[n] += sum * path * Sample(mixer);
        }
    }

    int number_;
    std::mt19937 random_;
    Antenna* antennas_;
    std::vector<Sample> noise_ = std::vector<Sample>(1 << 20);
    float kernel_[PHASES + 1][TAPS];
};
