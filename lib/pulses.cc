// SPDX-License-Identifier: GPL-3.0-or-later
// Interference that is short in time.
#include <gnuradio/otfs/burst.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "suppressors.h"

namespace gr::otfs {
namespace {

constexpr size_t kStep = 16;  // samples that are judged together

// The mean power of Gaussian samples, from a quantile that pulses do not reach.
float usual_power(const cfloat* x, size_t count, float quantile) {
    const size_t stride = count / 256 | 1;
    std::vector<float> powers;
    for (size_t i = 0; i < count; i += stride) powers.push_back(std::norm(x[i]));
    const auto at = powers.begin() + size_t(quantile * powers.size());
    std::nth_element(powers.begin(), at, powers.end());
    return *at / -std::log(1 - quantile);
}

// Whether each sample follows from the one before, as in a band of a quarter of the sample rate.
bool is_narrow(const cfloat* x, size_t count) {
    const float energy = std::sqrt(moments(x, count - 1).energy * moments(x + 1, count - 1).energy);
    return std::abs(inner_product(x + 1, x, count - 1)) > 0.86f * energy;
}

}  // namespace

bool has_sudden_peaks(const cfloat* x, size_t count) {
    constexpr size_t kSide = 64, kGap = 8;
    constexpr float kOverUsual = 25, kOverSide = 20;
    if (count < 2 * (kSide + kGap)) return false;
    const float least = kOverUsual * usual_power(x, count, 0.5f);
    for (size_t i = kSide + kGap; least > 0 && i < count - kSide - kGap; ++i) {
        const float power = std::norm(x[i]);
        if (power <= least) continue;
        const float side = std::min(moments(x + i - kGap - kSide, kSide).energy,
                                    moments(x + i + kGap, kSide).energy);
        if (power * kSide > kOverSide * side) return true;
    }
    return false;
}

Removed blank_pulses(cfloat* x, size_t count, bool spare_narrow) {
    constexpr float kSampleLimit = 12, kStepLimit = 5;  // times the usual power
    const float usual = usual_power(x, count, 0.5f);
    float energy = 0;
    size_t blanked = 0;
    for (size_t start = 0; usual > 0 && start < count; start += kStep) {
        cfloat* step = x + start;
        const size_t size = std::min(kStep, count - start);
        if (moments(step, size).energy < kSampleLimit * usual) continue;
        size_t loud = 0, peaks = 0;
        for (size_t i = 0; i < size; ++i) {
            const float power = std::norm(step[i]);
            loud += power > kStepLimit * usual, peaks += power > kSampleLimit * usual;
        }
        const bool whole = 2 * loud > size;
        if (!(whole || peaks)) continue;
        if (spare_narrow && is_narrow(step, std::min(2 * kStep, count - start))) continue;
        const float limit = (whole ? 2 : kSampleLimit) * usual;
        for (size_t i = 0; i < size; ++i) {
            if (const float power = std::norm(step[i]); power > limit)
                energy += power, step[i] = 0, ++blanked;
        }
    }
    return {energy / count, float(blanked) / count, 0};
}

void limit_pulses(cfloat* x, size_t count, bool spare_narrow) {
    const float floor = 1e-4f * moments(x, count).energy / count + 1e-30f;
    const float most = std::max(1.5f * usual_power(x, count, 0.25f), floor);
    if (!spare_narrow) return limit_power(x, count, most);
    for (size_t start = 0; start < count; start += 2 * kStep) {
        const size_t size = std::min(2 * kStep, count - start);
        if (!is_narrow(x + start, size)) limit_power(x + start, size, most);
    }
}

}  // namespace gr::otfs
