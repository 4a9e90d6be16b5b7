// Six radios as their SoapySDR drivers present them. The numbers are from those drivers' sources; the DC spikes and
// IQ images are poor values for each kind of radio.
#pragma once

#include <SoapySDR/Types.hpp>
#include <string>
#include <vector>

using SoapySDR::Range;
using SoapySDR::RangeList;

enum Model { RTLSDR, AIRSPY, HACKRF, PLUTO, LIME, BLADERF };

struct GainElement {
    std::string name;
    Range range;
};

// One direction of a radio
struct Side {
    size_t channels = 0;
    std::vector<std::string> antennas;  // the first is the default
    std::vector<GainElement> gains;
    Range overall_gain;
    RangeList bandwidths;
    int buffer_samples = 0, buffers = 0;
};

struct Profile {
    Model model;
    std::string driver, hardware;
    std::vector<std::string> formats;  // only CF32 is emulated
    RangeList rates;
    Range band;
    int bits;
    float dc, image;  // amplitudes: of full scale, and of the signal
    Side rx, tx;
};

inline RangeList points(const std::vector<double>& values, double unit) {
    RangeList ranges;
    for (double value : values) ranges.emplace_back(value * unit, value * unit);
    return ranges;
}

inline const std::vector<Profile>& profiles() {
    static const RangeList hackrf_filters = points({1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28}, 1e6);
    static const RangeList pluto_filters = points({0.2, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}, 1e6);
    static const std::vector<Profile> all = {
        {RTLSDR, "rtlsdr", "R820T", {"CS8", "CS16", "CF32"}, {{225001, 300000}, {900001, 3.2e6}}, {24e6, 1764e6},
         8, 0.05, 0.03,
         {1, {"RX"}, {{"TUNER", {0, 49.6}}}, {0, 49.6}, {{0, 8e6}}, 131072, 15},
         {}},
        {AIRSPY, "airspy", "Airspy", {"CS16", "CF32"}, points({10, 2.5}, 1e6), {24e6, 1800e6},
         12, 0, 0,
         {1, {"RX"}, {{"LNA", {0, 15}}, {"MIX", {0, 15}}, {"VGA", {0, 15}}}, {0, 45}, {}, 65536, 8},
         {}},
        {HACKRF, "hackrf", "HackRF One", {"CS8", "CS16", "CF32", "CF64"},
         points({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20}, 1e6), {0, 7250e6},
         8, 0.1, 0.05,
         {1, {"TX/RX"}, {{"LNA", {0, 40}}, {"AMP", {0, 14}}, {"VGA", {0, 62}}}, {0, 116}, hackrf_filters, 131072, 15},
         {1, {"TX/RX"}, {{"VGA", {0, 47}}, {"AMP", {0, 14}}}, {0, 61}, hackrf_filters, 131072, 15}},
        {PLUTO, "plutosdr", "ADALM-PLUTO", {"CS8", "CS12", "CS16", "CF32"}, {{25e6 / 96, 61.44e6}}, {70e6, 6000e6},
         12, 0.01, 0.01,
         {1, {"A_BALANCED"}, {{"PGA", {0, 73}}}, {0, 73}, pluto_filters, 16384, 4},
         {1, {"A"}, {{"PGA", {0, 89}}}, {0, 89}, pluto_filters, 4096, 4}},
        {LIME, "lime", "LimeSDR-USB", {"CF32", "CS12", "CS16"}, {{100e3, 61.44e6}}, {30e6, 3800e6},
         12, 0.02, 0.01,
         {2, {"LNAL", "NONE", "LNAH", "LNAW", "LB1", "LB2"}, {{"TIA", {0, 12}}, {"LNA", {0, 30}}, {"PGA", {-12, 19}}},
          {-12, 61}, {{1.4001e6, 130e6}}, 1020, 4112},
         {2, {"BAND1", "NONE", "BAND2"}, {{"PAD", {0, 52}}, {"IAMP", {-12, 12}}},
          {-12, 64}, {{5e6, 40e6}, {50e6, 130e6}}, 1020, 4112}},
        {BLADERF, "bladerf", "bladerf2", {"CS16", "CF32"}, {{520834, 61.44e6}}, {70e6, 6000e6},
         12, 0.01, 0.01,
         {2, {"RX"}, {{"full", {-4, 71}}}, {-15, 60}, {{200e3, 56e6}}, 4096, 32},
         {2, {"TX"}, {{"dsa", {-89.75, 0}}}, {-23.75, 66}, {{200e3, 56e6}}, 4096, 32}},
    };
    return all;
}
