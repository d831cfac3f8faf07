// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/burst.h>
#include <gnuradio/otfs/interference.h>

#include <algorithm>
#include <cmath>

#include "denormals.h"
#include "scratch.h"
#include "suppressors.h"

namespace gr::otfs {
namespace {

constexpr float kLeastKurtosis = 4;  // Gaussian samples have 2
constexpr size_t kRounds = 3;        // of notches and blanking in turn

// Copies the samples without their mean, and with zeros for those that are not finite.
void centre(const cfloat* samples, size_t count, cfloat* out) {
    if (const Moments all = moments(samples, count); all.energy < 1e30f) {
        rotate(samples, count, all.sum / float(count), 1, 0, out);
        return;
    }
    for (size_t i = 0; i < count; ++i) out[i] = std::norm(samples[i]) < 1e20f ? samples[i] : 0;
    rotate(out, count, moments(out, count).sum / float(count), 1, 0, out);
}

}  // namespace

bool is_peaky(const cfloat* samples, size_t count) {
    return kurtosis(samples, count) > kLeastKurtosis;
}

Interference suppress(const cfloat* samples, size_t count, OwnSignal signal, Effort effort,
                      cfloat* x) {
    [[maybe_unused]] const NoDenormals no_denormals;
    if (effort == Effort::kQuick && !is_peaky(samples, count)) return {};
    centre(samples, count, x);
    const bool sudden = has_sudden_peaks(x, count);
    if (effort == Effort::kQuick && !sudden) return {};

    // Pulses go first, since a filter would smear them; and last, when those show that were hidden
    // under the rest, and the clicks with which the rest came and went.
    const Removed pulses = sudden ? blank_pulses(x, count, true) : Removed{};
    const Removed tones = subtract_tones(x, count, signal.line_power);
    const bool alert = effort == Effort::kLastResort || sudden || tones.power > 0;
    const float evidence = effort == Effort::kLastResort ? 6 : 20;
    thread_local Scratch scratch;
    cfloat *unfiltered = scratch.get<cfloat>(2 * count), *filtered = unfiltered + count;
    std::copy_n(x, count, unfiltered);
    Removed bands = notch_bands(x, count, signal.frequency, evidence), clicks;
    for (size_t round = 0; round < kRounds && (alert || bands.power > 0); ++round) {
        if (!has_sudden_peaks(x, count) && (round || effort != Effort::kLastResort)) break;
        std::copy_n(x, count, filtered);
        const Removed found = blank_pulses(x, count, false);
        clicks.power += found.power, clicks.share = std::max(clicks.share, found.share);
        const bool were_smeared = bands.power > 0 && found.power * count > moments(x, count).energy;
        if (!were_smeared || round + 1 == kRounds) break;
        for (size_t i = 0; i < count; ++i) x[i] = unfiltered[i] += x[i] - filtered[i];
        bands = notch_bands(x, count, signal.frequency, evidence);
    }

    const float left = moments(x, count).energy / count + 1e-30f;
    return {tones.power / left,
            bands.power / left,
            (pulses.power + clicks.power) / left,
            tones.frequency,
            bands.frequency,
            bands.share,
            pulses.share + clicks.share};
}

}  // namespace gr::otfs
