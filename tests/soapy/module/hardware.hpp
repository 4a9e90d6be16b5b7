// What a radio's two streams share: its settings, its clock, its converters and the air.
#pragma once

#define AIR_RING_BITS 23  // a HackRF sends without pause, and its listener may be seconds behind
#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <SoapySDR/Time.hpp>
#include <thread>

#include "../../usrp/b210/air.hpp"
#include "profiles.hpp"

inline void sleep_until(Seconds time) {
    std::this_thread::sleep_for(std::chrono::duration<double>(double(time - true_now())));
}

struct Mixer {
    Sample dc;
    float image = 0;
    Sample operator()(Sample sample) const { return sample + image * std::conj(sample) + dc; }
};

// Through an ADC with so many levels either side of zero
inline Sample clipped(Sample sample, int levels) {
    const auto step = [=](float value) { return std::clamp(int(value * levels + 65536.5f) - 65536, -levels, levels - 1); };
    return Sample(step(sample.real()), step(sample.imag())) * (1.0f / levels);
}

// Towards a DAC the drivers only cast, so a value that is too large wraps around.
inline Sample wrapped(Sample sample, int levels) {
    const auto step = [=](float value) { return ((int(value * levels) + levels) & (2 * levels - 1)) - levels; };
    return Sample(step(sample.real()), step(sample.imag())) * (1.0f / levels);
}

// The settings of one direction
struct Chain {
    double rate = 0, lo = 0, nco[2] = {}, bandwidth = 0, gain[2] = {};
    std::string antenna[2];
    bool automatic_gain = false;
};

struct Hardware {
    const Profile& profile;
    Bench bench;
    Air air{bench};
    Chain chains[2];             // by SOAPY_SDR_TX and SOAPY_SDR_RX
    Seconds epoch = true_now();  // of tick 0
    std::atomic<int> active[2] = {0, 0};

    explicit Hardware(const Profile& profile) : profile(profile) {}

    // An Airspy's driver takes any rate, and reads it back, but the radio has only its own.
    double true_rate(int direction) const {
        const double rate = chains[direction].rate;
        return bench.oscillator * (profile.model == AIRSPY && rate != 10e6 ? 2.5e6 : rate);
    }
    Seconds time_of(int direction, int64_t tick) const { return epoch + tick / Seconds(true_rate(direction)); }
    int64_t tick_at(int direction, Seconds time) const { return std::floor((time - epoch) * true_rate(direction)); }

    // A LimeSDR's counter restarts with its first stream. Only it and a bladeRF have a counter at all.
    void activate(int direction) {
        if (profile.model != BLADERF && !active[0] && !active[1]) epoch = true_now();
        active[direction] = 1;
    }

    Tuning tuning(int direction, int channel, int64_t tick) const {
        const Chain& chain = chains[direction];
        // Nothing passes an open switch, or an analogue filter that is narrower than the band is far from the LO.
        const bool is_cut = chain.antenna[channel] == "NONE" ||
                            (profile.model == LIME && std::abs(chain.nco[channel]) > chain.bandwidth / 2);
        // AGC turns the gain right up between bursts, which then clip.
        const double gain = is_cut ? -200 : chain.automatic_gain ? 90 : chain.gain[channel];
        const long double carrier = (long double)(chain.lo + chain.nco[channel]) * bench.oscillator;
        return {time_of(direction, tick), 1 / Seconds(true_rate(direction)), carrier, gain};
    }

    // A LimeSDR's NCO moves the DC spike and the image out of the band, where its filters remove them.
    Mixer mixer(int direction, int channel) const {
        const Chain& chain = chains[direction];
        if (std::abs(chain.nco[channel]) >= chain.rate / 2) return {};
        return {profile.dc * Sample(0.8, -0.6), profile.image};
    }

    int levels() const { return 1 << (profile.bits - 1); }

    bool has_fault(const char* name, Seconds since) const {
        return bench.fault == name && true_now() - since > bench.fault_after;
    }
};

// What setupStream was asked for
struct Layout {
    int channels, buffer_samples, buffers;
    bool has_time;  // false for a bladeRF's two channels, unless it is asked for metadata
};
