// SPDX-License-Identifier: GPL-3.0-or-later
// Band-limited interpolation, for a receiver whose sample rate is not the transmitter's.
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace otfs::virtual_radio {

class Interpolator {
public:
    // `step` is input samples per output sample.
    explicit Interpolator(double step);

    double step() const { return step_; }

    // How many input samples on either side of a position count.
    static int64_t reach(double step);

    // out[k] is the input at position first + k * step.
    void run(const std::complex<float>* in, double first, int64_t count,
             std::complex<float>* out) const;

private:
    double step_;
    int64_t reach_, phases_;
    std::vector<float> taps_;  // (phases + 1, 2 * reach, 2): each tap twice, for I and Q
};

}  // namespace otfs::virtual_radio
