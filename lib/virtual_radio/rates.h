// SPDX-License-Identifier: GPL-3.0-or-later
// The master clock, and the sample rates that both directions make of it.
#pragma once

#include "radio.h"

namespace otfs::virtual_radio {

class Rates {
public:
    explicit Rates(Radio& radio);

    double clock_hz() const;
    void set_clock(double hz);
    void set_sample_rate(Frontend& side, double rate);
    // The most channels that stream in one direction. Throws if the clock is too fast for them.
    void set_channels(size_t count);

private:
    void follow_sample_rates();
    void divide();
    double max_clock_hz() const;
    void require_within_limit(double hz) const;

    Radio& radio_;
    const Model& model_;
    double clock_hz_;  // 0: every sample rate is exact
    bool automatic_;
    size_t channels_ = 1;
    double tx_request_ = 0, rx_request_ = 0;  // 0 until a rate is asked for
};

}  // namespace otfs::virtual_radio
