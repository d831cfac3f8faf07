// SPDX-License-Identifier: GPL-3.0-or-later
// The steps of `suppress`. Each works in place on samples with no mean.
#pragma once

#include <gnuradio/otfs/interference.h>

namespace gr::otfs {

struct Removed {
    float power = 0;      // of the interference, as a mean over all samples
    float share = 0;      // of the signal, lost with it
    float frequency = 0;  // in cycles a chip
};

// Whether some samples stand far above both the usual level and their neighbours. Fading does not.
bool has_sudden_peaks(const cfloat* samples, size_t count);

// With `spare_narrow`, peaks that are narrow in frequency stay: a notch costs less than a gap.
Removed blank_pulses(cfloat* samples, size_t count, bool spare_narrow);

Removed subtract_tones(cfloat* samples, size_t count, float line_power);

// Acts only if part of the short-time spectrum passes `evidence` times the usual level.
Removed notch_bands(cfloat* samples, size_t count, double centre, float evidence);

}  // namespace gr::otfs
