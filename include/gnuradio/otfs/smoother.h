// SPDX-License-Identifier: GPL-3.0-or-later
// The empirical Wiener filter of dsp/smoother.py, which explains it and makes its tables.
#pragma once

#include <gnuradio/otfs/types.h>

namespace gr::otfs {

// For each of `widths` Doppler bandwidths: the modes of `snapshots` samples of a tap.
struct SmootherBank {
    size_t widths, snapshots, terms;
    size_t order;             // of the terms, which lie symbol by symbol
    size_t wide;              // the width whose weak modes give the first guess at the noise
    const float* values;      // [widths][snapshots]: the power of each mode
    const float* votes;       // [widths][snapshots]: what each mode says about a tap's power
    const float* noise_vote;  // [widths]: what noise adds to that
    const float* to_modes;    // [widths][snapshots][snapshots]
    const float* to_terms;    // [widths][terms][snapshots]
};

struct SmoothingFigures {
    float noise;         // of one tap of one snapshot
    float error;         // of the result, summed over the taps
    float power;         // of all taps
    float delay_spread;  // root mean square, in taps
    float slope;         // the size of the linear terms over that of the constant ones
};

// Least squares on one period of a pilot: taps[l] = sum over i of period[i] * matrix[i][l]. The
// matrix has `pitch` columns, a multiple of 16.
void measure_taps(const cfloat* period, size_t count, const cfloat* matrix, size_t pitch,
                  cfloat* taps);

// One frame: snapshots[bank.snapshots][taps] to terms[bank.terms][taps] and tap_powers[taps].
// The noise of one value is measured, unless `known_noise` is positive.
SmoothingFigures smooth(const SmootherBank& bank, const cfloat* snapshots, size_t taps,
                        float known_noise, cfloat* terms, float* tap_powers);

}  // namespace gr::otfs
