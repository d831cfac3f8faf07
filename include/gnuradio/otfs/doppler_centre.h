// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/types.h>

#include <vector>

namespace gr::otfs {

// Where the Doppler spectrum of a repeated pilot may be centred, in cycles a repeat, the likeliest
// first. There are `repeats` of `length` chips, `spacing` apart, and their mean shift has been
// removed roughly. The result is finite, and never empty.
//
// Sampled once a repeat, the spectrum lies on a circle. Each gap in it is a place where the circle
// may be cut open; the likeliest cut leaves the mean near zero and the spectrum narrow.
std::vector<double> doppler_centres(const cfloat* pilots, size_t length, size_t spacing,
                                    size_t repeats);

}  // namespace gr::otfs
