// SPDX-License-Identifier: GPL-3.0-or-later
// Between chips (one for each delay bin) and radio samples (two for each chip).
#pragma once

#include <gnuradio/otfs/types.h>

#include <vector>

namespace gr::otfs {

// A real filter at the sample rate, with an even number of taps.
struct Pulse {
    const float* taps;
    size_t size;
};

// samples[t] = sum over i of chips[i] * pulse[t - 2 i] for t below 2 * count, each limited to a
// magnitude of 1.
void shape_pulses(const cfloat* chips, size_t count, Pulse pulse, cfloat* samples);

// chips[i] = sum over k of pulse[k] * samples[2 i + k]. Reads 2 * count + pulse.size - 2 samples.
void matched_filter(const cfloat* samples, Pulse pulse, cfloat* chips, size_t count);

// chips[i] = (chips[i] - offset) * gain * exp(j 2 pi cycles i)
void rotate(cfloat* chips, size_t count, cfloat offset, float gain, double cycles);

struct Moments {
    cfloat sum;
    float energy;
};
Moments moments(const cfloat* values, size_t count);

struct Level {
    float power;      // mean
    float peak;       // of any real or imaginary part
    float near_peak;  // the share of those parts within 10% of the peak: high if they were clipped
};
Level measure_level(const cfloat* samples, size_t count);

struct Match {
    size_t chip;
    float score;
};

// Looks for a known sequence of chips, whatever its level and any DC offset. The score is the
// squared correlation over what noise of the same power would give, so it has a mean of about 1
// in noise and reaches about the sequence's length.
class Correlator {
public:
    static constexpr size_t kStep = 16;  // chips that share one power estimate

    // The sequence's length must be a multiple of kStep, up to 1024.
    Correlator(const std::vector<cfloat>& sequence, std::vector<float> pulse, float threshold);

    // How many starting chips can be tried in so many samples: a multiple of kStep.
    size_t reach(size_t samples) const;

    // The best match above the threshold in each kStep starting chips, of the first `chips`.
    std::vector<Match> scan(const cfloat* samples, size_t chips) const;

private:
    size_t length_;
    std::vector<float> pulse_;
    float threshold_;
    std::vector<cfloat> spectrum_;
};

}  // namespace gr::otfs
