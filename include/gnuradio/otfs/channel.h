// SPDX-License-Identifier: GPL-3.0-or-later
// A channel that changes from sample to sample.
#pragma once

#include <gnuradio/otfs/types.h>

namespace gr::otfs {

// Taps h(t, l) over `spans` stretches of `length` samples. Each is cut into segments, in which
//     h(t, l) = sum over q of basis[q][t mod segment_len] * coefficients[span][segment][q][l].
// basis[0] is 1 throughout. A plain tap array is the case segment_len = order = 1.
struct TapSeries {
    const cfloat* coefficients;
    const float* basis;
    size_t spans, length, segment_len, order, taps;

    size_t segments() const { return (length + segment_len - 1) / segment_len; }
    const cfloat* segment(size_t span, size_t index) const {
        return coefficients + (span * segments() + index) * order * taps;
    }
};

// out[span][t] = sum over l of h(t, l) * in[span * in_stride + taps - 1 + t - l].
void apply_channel(const TapSeries& channel, const cfloat* in, size_t in_stride, cfloat* out);

// For each half of a cyclic symbol: out[half][l] = sum over its t of heard[t] * conj(sent[t - l]).
// `taps` is at most `length`.
void correlate_halves(const cfloat* heard, const cfloat* sent, size_t length, size_t taps,
                      cfloat* out);

}  // namespace gr::otfs
