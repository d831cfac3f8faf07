// SPDX-License-Identifier: GPL-3.0-or-later
// Between chips (one for each delay bin) and radio samples (two for each chip).
#pragma once

#include <gnuradio/otfs/types.h>

#include <set>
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

// out[i] = (in[i] - offset) * gain * exp(j 2 pi cycles i). The arrays may be one.
void rotate(const cfloat* in, size_t count, cfloat offset, cfloat gain, double cycles, cfloat* out);

// sum[i] += scale * values[i]
void add_scaled(const cfloat* values, size_t count, cfloat scale, cfloat* sum);

// Scales down each value whose power is above `most`.
void limit_power(cfloat* values, size_t count, float most);

struct Moments {
    cfloat sum;
    float energy;
};
Moments moments(const cfloat* values, size_t count);
float variance(const cfloat* values, size_t count);

// The mean square of the power over its squared mean: 1 for a tone, 2 for noise, more for pulses.
// Infinite if a value is not finite.
float kurtosis(const cfloat* values, size_t count);

// The sum of a[i] * conj(b[i]).
cfloat inner_product(const cfloat* a, const cfloat* b, size_t count);

struct Level {
    float power;      // mean
    float peak;       // of any real or imaginary part
    float near_peak;  // the share of those parts within 10% of the peak: high if they were clipped
};
Level measure_level(const cfloat* samples, size_t count);

struct Match {
    size_t chip;
    float score;
    bool disturbed;             // whether part of the band stood out nearby
    std::set<size_t> antennas;  // if there are several, those that would have found it alone
};

// Looks for a known sequence of chips, whatever its level and any DC offset. The score is the
// squared correlation over what noise of the same power would give, so it has a mean of about 1
// in noise and reaches about the sequence's length. If `robust`, pulses and strong parts of the
// spectrum are first held down, wherever there are any.
class Correlator {
public:
    static constexpr size_t kMostAntennas = 4;
    static constexpr size_t kStep = 16;  // chips that share one power estimate

    // What follows the sequence in a burst: 256 chips or more of training with that `period`, and
    // in all `chips` that hold no other match. If the training is loud and clear, a second burst
    // that cut this one short would be too, so these chips are only glanced at for a training.
    struct Body {
        size_t period, chips;
    };

    // The sequence's length must be a multiple of kStep, up to 1024.
    Correlator(const std::vector<cfloat>& sequence, std::vector<float> pulse, float threshold,
               bool robust, Body body = {0, 0});

    // How many starting chips can be tried in so many samples: a multiple of kStep.
    size_t reach(size_t samples) const;

    // The best match above the threshold in each kStep starting chips, of the first `chips`.
    // With several antennas, one may pass the threshold alone, or all together a higher one.
    // `glance` carries the chips that remain of a `Body` from one call to the next.
    std::vector<Match> scan(const std::vector<const cfloat*>& antennas, size_t chips,
                            size_t& glance) const;

private:
    struct Block;

    void transform(const cfloat* samples, Block& block) const;
    bool transform_robustly(const cfloat* samples, Block& block) const;
    bool repeats(const std::vector<const cfloat*>& antennas, size_t sample, float likeness) const;
    size_t skip(const std::vector<const cfloat*>& antennas, size_t first, size_t end) const;
    bool correlate(const cfloat* samples, Block& block) const;
    void set_limits(Block& block) const;

    size_t length_;
    std::vector<float> pulse_;
    float threshold_;
    bool robust_;
    Body body_;
    std::vector<cfloat> spectrum_;
};

}  // namespace gr::otfs
