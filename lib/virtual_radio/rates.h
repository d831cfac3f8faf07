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

private:
    void follow_sample_rates();
    void divide();

    Radio& radio_;
    const Model& model_;
    double clock_hz_;  // 0: every sample rate is exact
    bool automatic_;
    double tx_request_ = 0, rx_request_ = 0;  // 0 until a rate is asked for
};

}  // namespace otfs::virtual_radio
