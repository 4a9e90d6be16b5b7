// The FPGA's counter of master clock ticks. It knows nothing of seconds, so a new master clock changes what it means.
#pragma once

#include <cmath>
#include <cstdint>

#include "bench.hpp"

using Ticks = int64_t;

class Timekeeper {
public:
    Ticks ticks_at(Seconds time) const { return base_ticks_ + Ticks(floorl((time - base_time_) * rate_)); }
    Seconds time_of(Ticks ticks) const { return base_time_ + (ticks - base_ticks_) / rate_; }
    long double rate() const { return rate_; }  // true ticks per second
    Ticks last_pps() const { return last_pps_; }

    void set_rate(long double rate, Seconds now) {
        if (rate == rate_) return;
        set(ticks_at(now), now);
        rate_ = rate;
    }

    void set(Ticks ticks, Seconds now) { base_ticks_ = ticks, base_time_ = now; }
    void set_at_next_pps(Ticks ticks) { pending_ = ticks, is_pending_ = true; }
    void cancel_pending() { is_pending_ = false; }

    // Passes the UTC seconds up to `now`. Each is an edge if the PPS reaches the FPGA.
    void advance(Seconds now, bool sees_pps, bool latches_old_time) {
        for (; second_ + 1 <= now; second_ += 1) {
            if (!sees_pps) continue;
            const Ticks old_time = ticks_at(second_ + 1);
            if (is_pending_) set(pending_, second_ + 1);
            last_pps_ = is_pending_ && !latches_old_time ? pending_ : old_time;
            is_pending_ = false;
        }
    }

private:
    long double rate_ = 16e6;
    Seconds base_time_ = true_now(), second_ = floorl(base_time_);
    Ticks base_ticks_ = 0, last_pps_ = 0, pending_ = 0;
    bool is_pending_ = false;
};
