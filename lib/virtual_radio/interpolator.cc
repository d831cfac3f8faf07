// SPDX-License-Identifier: GPL-3.0-or-later
#include "interpolator.h"

#include <algorithm>
#include <cmath>

namespace otfs::virtual_radio {

int64_t Interpolator::reach(double step) { return 2 * std::ceil(6 * std::max(step, 1.0)); }

// A sinc under a Blackman window: flat over 3/4 of the narrower band.
Interpolator::Interpolator(double step)
    : step_(step), reach_(reach(step)), phases_(std::ceil(2048 / std::max(step, 1.0))) {
    const double width = std::max(step, 1.0);
    for (int64_t phase = 0; phase <= phases_; ++phase) {
        for (int64_t tap = 1 - reach_; tap <= reach_; ++tap) {
            const double angle = M_PI * (tap - double(phase) / phases_);
            const double window =
                0.42 + 0.5 * std::cos(angle / reach_) + 0.08 * std::cos(2 * angle / reach_);
            const double sinc = angle == 0 ? 1 / width : std::sin(angle / width) / angle;
            taps_.insert(taps_.end(), 2, window * sinc);
        }
    }
}

void Interpolator::run(const std::complex<float>* in, double first, int64_t count,
                       std::complex<float>* out) const {
    typedef float Pair __attribute__((vector_size(16), aligned(4), may_alias));  // two samples
    for (int64_t k = 0; k < count; ++k) {
        const double position = first + k * step_;
        const int64_t whole = position, phase = (position - whole) * phases_ + 0.5;
        const Pair* values = reinterpret_cast<const Pair*>(in + whole + 1 - reach_);
        const Pair* taps = reinterpret_cast<const Pair*>(&taps_[phase * 4 * reach_]);
        Pair even = {}, odd = {};
        for (int64_t i = 0; i < reach_; i += 2) {
            even += values[i] * taps[i];
            odd += values[i + 1] * taps[i + 1];
        }
        const Pair sum = even + odd;
        out[k] = {sum[0] + sum[2], sum[1] + sum[3]};
    }
}

}  // namespace otfs::virtual_radio
