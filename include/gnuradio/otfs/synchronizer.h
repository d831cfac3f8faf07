// SPDX-License-Identifier: GPL-3.0-or-later
// From a burst as it arrived to its body at the chip rate, free of offsets. The training gives the
// frequency offset and the chirp the timing; the pilots then refine the first.
#pragma once

#include <gnuradio/otfs/burst.h>

#include <optional>
#include <vector>

namespace gr::otfs {

// Lengths in chips, named as in link/layout.py. A burst's samples start `silence` chips before the
// peak of its chirp's first pulse, as nearly as the search could tell.
struct BurstShape {
    size_t silence, chirp_len, training_len, training_period, body_len;
    size_t lead, guard_len, delay_bins, symbols, pilot_rows, taps, clean_taps;
};

struct Arrival {
    double start;          // the sample at which the burst began, by its strongest path
    size_t strongest_tap;  // that path's delay in the body
    double frequency;      // the offset, in cycles per chip
    Level level;
};

// Immutable, so any number of threads may share one.
class Synchronizer {
public:
    // `pulses` is [phases][pulse_len]: the matched filter, delayed by each fraction of a sample.
    // `chirp` is the conjugate spectrum of the shaped chirp, padded to hold every lag.
    Synchronizer(const BurstShape& shape, std::vector<float> pulses, size_t pulse_len,
                 std::vector<cfloat> chirp);

    size_t body_len() const { return shape_.body_len; }
    size_t least_samples() const;

    // Writes the body at unit power, unless the training is missing.
    std::optional<Arrival> operator()(const cfloat* samples, size_t count, cfloat* body) const;

private:
    struct Timing {
        double peak;
        size_t tap;
    };

    std::optional<double> coarse_frequency(const cfloat* samples) const;
    Timing timing(const cfloat* samples) const;
    double remove_offsets(const cfloat* samples, double coarse, cfloat* body) const;

    BurstShape shape_;
    std::vector<float> pulses_;
    size_t pulse_len_;
    std::vector<cfloat> chirp_;
};

}  // namespace gr::otfs
