// What surrounds one emulated B210: true time, its settings from the environment, and its log.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <string>

// Seconds of true time. Whole values are UTC seconds, which is where the PPS falls.
using Seconds = long double;

inline Seconds true_now() {
    const time_t epoch = 1'700'000'000;  // keeps a long double's resolution far below a sample
    timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return Seconds(now.tv_sec - epoch) + now.tv_nsec * 1e-9L;
}

inline std::string text_setting(const char* name) {
    const char* value = getenv(name);
    return value ? value : "";
}

inline double number_setting(const char* name, double otherwise) {
    const char* value = getenv(name);
    return value ? atof(value) : otherwise;
}

struct Bench {
    std::string air_file = text_setting("B210_AIR");            // radios that name one file hear each other
    int number = number_setting("B210_NUMBER", 0);              // of this radio on that air
    int channels = number_setting("B210_CHANNELS", 2);          // 1 makes it a B200
    double oscillator = 1 + 1e-6 * number_setting("B210_PPM", 0);  // scales the master clock and both LOs
    bool has_pps = number_setting("B210_PPS", 0);               // a cable at PPS IN
    bool latches_old_time = number_setting("B210_N210_PPS", 0);  // at the edge that sets it, as an N210 does
    bool ignores_tx_policy = number_setting("B210_X310_POLICY", 0);  // so a late burst's tail is sent, as on an X310
    // "denied": the user may not open the device. The others strike `fault_after` seconds into reception:
    // "mute": no sample arrives any more; "stall": the stream stops until it is started again; "unplugged".
    std::string fault = text_setting("B210_FAULT");
    double fault_after = number_setting("B210_FAULT_AFTER", 0);
    FILE* log_file = fopen(text_setting("B210_LOG").c_str(), "a");

    // Appends one line of JSON. `more` holds further fields, each after a comma.
    void log(const char* event, int channel, Seconds time, const std::string& more = "") const {
        if (!log_file) return;
        fprintf(log_file, "{\"event\": \"%s\", \"channel\": %d, \"time\": %.9Lf%s}\n", event, channel, time,
                more.c_str());
        fflush(log_file);
    }
};
