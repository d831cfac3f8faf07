// SPDX-License-Identifier: GPL-3.0-or-later
// Exact ZF and MMSE, in time linear in the number of samples.
#pragma once

#include <gnuradio/otfs/channel.h>

namespace gr::otfs {

// One system y = H x for each span of `channel`: y[t] = sum over l of h(t, l) x[t - l].
// The index of x wraps round if `cyclic`; otherwise x is zero outside 0 to unknowns - 1.
// Needs taps <= length, unknowns <= length, and unknowns == length if cyclic.
struct BandedSystems {
    TapSeries channel;
    size_t unknowns;
    bool cyclic;
    const cfloat* received;  // [spans][length]
    // [spans]; 0 gives ZF. If all are negative, only `singular` is set: whether some direction has
    // less power than -noise_var.
    const float* noise_var;
};

struct Solutions {
    cfloat* estimates;  // [spans][length]: (H^H H + noise_var I)^-1 H^H y, then zeros
    float* gains;       // [spans][length] or null: the diagonal of the map from x to its estimate
    bool* singular;     // [spans]: some direction is 100 dB weaker than the mean; it is left out
};

void solve_banded(const BandedSystems& systems, const Solutions& solutions);

}  // namespace gr::otfs
