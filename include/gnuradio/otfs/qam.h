// SPDX-License-Identifier: GPL-3.0-or-later
// The constellations of TS 38.211 section 5.1, at unit mean power.
#pragma once

#include <gnuradio/otfs/types.h>

#include <vector>

namespace gr::otfs {

// `count` is always a number of symbols. An LLR is log P(0) / P(1). Every output is finite: a
// real or imaginary part that is not finite counts as zero.
class Qam {
public:
    // 1, 2, 4, 6 or 8 bits.
    explicit Qam(size_t bits_per_symbol);

    size_t bits_per_symbol() const { return bits_; }

    // Indexed by a symbol's bits, the first being the most significant.
    const std::vector<cfloat>& points() const { return points_; }

    // One bit a byte. Returns false if a byte was neither 0 nor 1.
    bool map(const uint8_t* bits, size_t count, cfloat* symbols) const;

    // Max-log LLRs, with one complex noise variance in all or one for each symbol. They are zero
    // where their part of the symbol is not finite, or the variance is negative or not finite.
    void soft_bits(const cfloat* symbols, size_t count, const float* noise_var, bool per_symbol,
                   float* llrs) const;

    // The mean and variance of each symbol, given independent bits. NaN counts as zero.
    void soft_symbols(const float* llrs, size_t count, cfloat* mean, float* variance) const;

    void nearest(const cfloat* symbols, size_t count, cfloat* decisions) const;

    // The mean squared distance to the nearest point.
    float error_power(const cfloat* symbols, size_t count) const;

private:
    size_t bits_;
    std::vector<cfloat> points_;
};

// The posterior mean of symbols from any equally likely `points`, seen in Gaussian noise with one
// variance in all or one for each. Returns the sum of their posterior variances.
double denoise(const cfloat* symbols, size_t count, const float* noise_var, bool per_symbol,
               const std::vector<cfloat>& points, cfloat* mean);

}  // namespace gr::otfs
