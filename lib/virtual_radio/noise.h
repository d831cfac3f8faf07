// SPDX-License-Identifier: GPL-3.0-or-later
// Gaussian noise for little more than the price of a copy.
#pragma once

#include <algorithm>
#include <random>
#include <vector>

#include "hot_loop.h"

namespace otfs::virtual_radio {

// Adds two short runs from random places in a table, so that no stretch of output repeats.
class Noise {
public:
    Noise() : random_(std::random_device()()), table_(places + run_len) {
        std::normal_distribution<float> normal(0, 0.5);
        // Each pair (I, Q) comes with its negative: no DC.
        const size_t half = table_.size() / 2;
        for (size_t i = 0; i < half; ++i) table_[i + half] = -(table_[i] = normal(random_));
    }

    // Fills `count` floats, I and Q in turn, with noise of power `amplitude` squared.
    OTFS_HOT_LOOP void fill(float* out, int64_t count, float amplitude) {
        for (int64_t done = 0; done < count; done += run_len) {
            const uint64_t bits = random_();
            const float* one = &table_[bits & (places - 2)];
            const float* other = &table_[(bits >> 32) & (places - 2)];
            const int64_t len = std::min(run_len, count - done);
            for (int64_t i = 0; i < len; ++i) out[done + i] = amplitude * (one[i] + other[i]);
        }
    }

private:
    static constexpr int64_t places = 1 << 16, run_len = 128;
    std::mt19937_64 random_;
    std::vector<float> table_;
};

}  // namespace otfs::virtual_radio
