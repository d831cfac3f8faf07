// SPDX-License-Identifier: GPL-3.0-or-later
// Reading a stream between its samples.
#pragma once

#include <gnuradio/otfs/types.h>

#include <cstdint>

namespace gr::otfs {

// A time in input samples. The fraction counts 2^-64 of one, so sums of them are exact.
struct SampleTime {
    uint64_t whole, fraction;

    void advance(SampleTime step) {
        fraction += step.fraction;
        whole += step.whole + (fraction < step.fraction);
    }
};

// Row p of phases + 1 is the filter for a fraction of p / phases. Each of its `taps` real taps is
// stored twice, to meet a real and an imaginary part. `taps` is a multiple of kTapMultiple.
struct FilterBank {
    static constexpr size_t kTapMultiple = 8;
    const float* rows;
    size_t phases, taps;

    const float* nearest(uint64_t fraction) const {
        return rows + 2 * taps * (((fraction >> 32) * phases + (1u << 31)) >> 32);
    }
};

// With t = start + k step: out[k] = sum over l of nearest(t.fraction)[l] * in[t.whole + l].
void resample(const FilterBank& bank, const cfloat* in, SampleTime start, SampleTime step,
              size_t count, cfloat* out);

}  // namespace gr::otfs
