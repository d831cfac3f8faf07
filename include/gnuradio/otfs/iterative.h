// SPDX-License-Identifier: GPL-3.0-or-later
// MMSE by conjugate gradients from the one-tap solution, for a channel that is smooth within each
// symbol. It stops once what remains is small beside the noise, and its cost does not grow with
// the number of taps.
#pragma once

#include <gnuradio/otfs/channel.h>

namespace gr::otfs {

// Whether symbols of this length can be transformed: no prime factor may exceed 13.
bool can_iterate(size_t length);

struct IterativeProblem {
    // Its spans are [frames][antennas][streams][symbols]: each is one cyclic symbol in one segment,
    // with a Legendre basis.
    TapSeries channel;
    size_t antennas, streams, symbols;  // there are one or two streams
    const cfloat* received;             // [frames][antennas][symbols][length]
    const float* loading;               // [frames][streams], positive: noise over signal
    float tolerance;                    // the most power left unsolved, as a share of the noise
};

// estimates is [frames][streams][symbols][length], and gains [frames][streams]. A gain is the mean
// share of a sample that its estimate holds.
void solve_iteratively(const IterativeProblem& problem, cfloat* estimates, float* gains);

}  // namespace gr::otfs
