// SPDX-License-Identifier: GPL-3.0-or-later
// An analog filter that has been set too narrow: four equal poles at half its bandwidth.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <cstdint>

namespace otfs::virtual_radio {

class LowPass {
public:
    // One that passes the flat part of a sample rate is taken for perfect.
    static bool matters(double bandwidth_hz, double rate) { return bandwidth_hz < 0.75 * rate; }

    void run(std::complex<float>* samples, int64_t count, double bandwidth_hz, double rate) {
        const float share = 1 - std::exp(-M_PI * bandwidth_hz / rate);
        for (int64_t i = 0; i < count; ++i) {
            for (auto& state : states_) {
                state += share * (samples[i] + tiny - state);
                samples[i] = state;
            }
        }
    }

private:
    static constexpr float tiny = 1e-20f;  // keeps silence from decaying into slow subnormals
    std::array<std::complex<float>, 4> states_{};
};

}  // namespace otfs::virtual_radio
