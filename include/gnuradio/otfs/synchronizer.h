// SPDX-License-Identifier: GPL-3.0-or-later
// When and at what frequency a burst arrived, from its preamble alone.
//
// The training repeats, so it gives the frequency offset only up to a multiple of its repetition
// rate; and the chirp mistakes frequency for delay. The right multiple is the one for which both
// show the same paths.
#pragma once

#include <gnuradio/otfs/types.h>

#include <vector>

namespace gr::otfs {

// Lengths in chips, named as in link/layout.py.
struct PreambleShape {
    size_t silence, chirp_len, training_len;
    size_t clean_taps;  // the delays within which the paths must be placed
    size_t streams;     // the second's preamble is a chip late
};

struct Alignment {
    double start;          // the sample at which the burst began, by its strongest path
    size_t strongest_tap;  // the delay at which that path should lie
    double frequency;      // the offset, in cycles per chip
};

struct Acquisition {
    Alignment likeliest;
    std::vector<double>
        frequencies;  // that are plausible, from the likeliest on; none without training
    bool certain;     // whether the first is far likelier than any other
};

// Immutable, so any number of threads may share one.
class Synchronizer {
public:
    static constexpr size_t kTrainingPeriod = 16;

    // `chirp` is the conjugate spectrum of the shaped chirp, padded to hold every lag. The pulse's
    // peak lies `pulse_delay` samples after its beginning.
    Synchronizer(const PreambleShape& shape, std::vector<cfloat> chirp, size_t pulse_delay);

    // The samples to give: this many before the search's match, and `least_samples` in all.
    size_t lead_samples() const;
    size_t least_samples() const;

    // `expected` is the frequency to prefer when the evidence is weak.
    Acquisition operator()(const cfloat* samples, double expected) const;

    // Writes `least_samples` of one stream: the antennas, added as they hear `chirp`, which is its
    // samples from the first pulse's peak on, without their mean.
    void combine(const std::vector<const cfloat*>& antennas, const cfloat* chirp,
                 cfloat* combined) const;

    // For another of the plausible frequencies.
    Alignment realign(const cfloat* samples, double rough_frequency) const;

    // The timing alone, for a burst whose frequency is known otherwise.
    Alignment align(const cfloat* samples, double frequency) const;

private:
    struct Comb;

    // The samples by which the chirp matches too early.
    double match_error(double frequency) const { return 2 * shape_.chirp_len * frequency; }

    Comb measure_comb(const cfloat* training) const;
    double steady_frequency(const cfloat* training, double rough) const;
    std::vector<float> score_multiples(const Comb& comb, const float* profile,
                                       double lateness) const;
    void weigh_by_edges(const cfloat* samples, double frequency, const float* profile,
                        std::vector<float>& scores) const;
    const cfloat* correlate(const cfloat* samples, double frequency, float* profile) const;
    Alignment place(const cfloat* correlation, float* profile) const;

    PreambleShape shape_;
    std::vector<cfloat> chirp_;
    size_t pulse_delay_;
};

}  // namespace gr::otfs
