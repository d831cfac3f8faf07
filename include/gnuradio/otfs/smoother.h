// SPDX-License-Identifier: GPL-3.0-or-later
// The empirical Wiener filter of dsp/smoother.py, which explains it and makes its tables.
#pragma once

#include <gnuradio/otfs/types.h>

namespace gr::otfs {

// For each of `widths` Doppler bandwidths: the modes of `snapshots` samples of a tap.
struct SmootherBank {
    size_t widths, snapshots, terms;
    size_t wide;              // the width whose weak modes give the first guess at the noise
    const float* values;      // [widths][snapshots]: the power of each mode
    const float* votes;       // [widths][snapshots]: what each mode says about a tap's power
    const float* noise_vote;  // [widths]: what noise adds to that
    const float* to_modes;    // [widths][snapshots][snapshots]
    const float* to_terms;    // [widths][terms][snapshots]
};

struct SmoothingErrors {
    float noise;  // of one tap of one snapshot
    float error;  // of the result, summed over the taps
};

// One frame: snapshots[bank.snapshots][taps] to terms[bank.terms][taps] and tap_powers[taps].
SmoothingErrors smooth(const SmootherBank& bank, const cfloat* snapshots, size_t taps,
                       cfloat* terms, float* tap_powers);

}  // namespace gr::otfs
