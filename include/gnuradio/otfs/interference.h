// SPDX-License-Identifier: GPL-3.0-or-later
// Takes other transmitters out of a burst: pulses are blanked, tones are fitted and subtracted, and
// whatever else stands out in a short-time spectrum is scaled down. There are two samples a chip.
#pragma once

#include <gnuradio/otfs/types.h>

namespace gr::otfs {

// Each level takes more time, and accepts weaker evidence.
enum class Effort {
    kQuick,       // goes on only if the samples hold sudden peaks
    kThorough,    // also looks at the spectrum
    kLastResort,  // also takes what the peaks of a fading channel could be mistaken for
};

// Powers are relative to what is left, and frequencies are in cycles a chip.
struct Interference {
    float tone_power = 0, band_power = 0, pulse_power = 0;
    float tone_frequency = 0, band_frequency = 0;  // of the strongest
    float band_share = 0, pulse_share = 0;         // of the signal, lost with them

    bool any() const { return tone_power > 0 || band_power > 0 || pulse_power > 0; }
};

struct OwnSignal {
    double frequency;  // of its centre
    float line_power;  // the share of its power in its own strongest spectral line
};

// The first and cheapest test of Effort::kQuick.
bool is_peaky(const cfloat* samples, size_t count);

// If any is found, `cleaned` holds the samples without it, and without their mean.
Interference suppress(const cfloat* samples, size_t count, OwnSignal signal, Effort effort,
                      cfloat* cleaned);

// For the search, which cannot tell a burst that begins from interference. These only hold peaks
// down to a few times the usual level, in time and in frequency: a chirp survives that.
void limit_pulses(cfloat* samples, size_t count, bool spare_narrow);
void limit_spectrum(cfloat* samples, size_t count);

}  // namespace gr::otfs
