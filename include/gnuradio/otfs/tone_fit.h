// SPDX-License-Identifier: GPL-3.0-or-later
// The strengths of a few tones that lie on top of a constellation's points.
#pragma once

#include <gnuradio/otfs/types.h>

#include <vector>

namespace gr::otfs {

// values[i] = a point + sum over k of patterns[k][i] * amplitude[k] + noise of variances[i].
struct TonedCells {
    size_t count, tones;
    const cfloat* values;    // [count]
    const float* variances;  // [count]
    const cfloat* patterns;  // [tones][count]
};

// Writes the values less the likeliest tones, where each amplitude has a prior of variance 1. A
// beam search decides up to `used` cells, those in which the tones stand highest above the noise.
void subtract_tones(const TonedCells& cells, const std::vector<cfloat>& points, size_t used,
                    cfloat* out);

}  // namespace gr::otfs
