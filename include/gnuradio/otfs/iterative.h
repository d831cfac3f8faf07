// SPDX-License-Identifier: GPL-3.0-or-later
// MMSE by conjugate gradients from the one-tap solution, for a channel that is smooth within each
// symbol. It stops once what remains is small beside the noise, and its cost does not grow with
// the number of taps.
#pragma once

#include <gnuradio/otfs/channel.h>

namespace gr::otfs {

// Whether symbols of this length can be transformed: no prime factor may exceed 13.
bool can_iterate(size_t length);

// Each span of `channel` is one cyclic symbol in one segment, with a Legendre basis.
// received and estimates are [frames][symbols][length]; noise_var (positive) and gains are
// [frames]. A gain is the mean share of a sample that its estimate holds. `tolerance` is the most
// power left unsolved, as a share of the noise.
void solve_iteratively(const TapSeries& channel, size_t symbols, const cfloat* received,
                       const float* noise_var, float tolerance, cfloat* estimates, float* gains);

}  // namespace gr::otfs
