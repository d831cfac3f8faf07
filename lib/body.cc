// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/body.h>
#include <gnuradio/otfs/doppler_centre.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "denormals.h"
#include "scratch.h"

namespace gr::otfs {
namespace {

constexpr size_t kQuiet = 48;  // samples at the start of the silence, before any path has arrived

// The mean of each symbol's data. The pilot has a mean of its own, so this leaves out every chip
// that a path can carry it to.
struct DataMeans {
    size_t first, chips;
    cfloat* means;

    DataMeans(const BodyShape& s, const cfloat* body, size_t samples_a_chip)
        : first(s.lead + s.guard_len + s.clean_taps),
          chips(s.delay_bins - s.pilot_rows - s.clean_taps) {
        thread_local Scratch scratch;
        means = scratch.get<cfloat>(s.symbols);
        const size_t count = samples_a_chip * chips;
        for (size_t n = 0; n < s.symbols; ++n) {
            const cfloat* data = body + samples_a_chip * (first + n * s.symbol_len());
            means[n] = moments(data, count).sum / float(count);
        }
    }
};

struct Quiet {
    cfloat dc;
    float error;  // its variance
};

// The DC of the silence. A transmitter's oscillator leak lies there too, as a tone of the frequency
// offset, and is told from DC if it clearly turns within so few samples.
Quiet quiet_dc(const cfloat* quiet, double cycles) {
    constexpr float kLeastEvidence = 12;  // noise alone gives 1
    cfloat tone[kQuiet];
    std::fill_n(tone, kQuiet, 1.f), rotate(tone, kQuiet, 0, 1, cycles, tone);
    const cfloat mean = moments(quiet, kQuiet).sum / float(kQuiet);
    const cfloat tone_mean = moments(tone, kQuiet).sum / float(kQuiet);
    const float noise = variance(quiet, kQuiet), turning = 1 - std::norm(tone_mean);
    const cfloat leak =
        (inner_product(quiet, tone, kQuiet) / float(kQuiet) - mean * std::conj(tone_mean)) /
        turning;
    const float left = std::max(noise - std::norm(leak) * turning, 0.f);
    if (!(turning > 1e-3f && (noise - left) * kQuiet > kLeastEvidence * left))
        return {mean, noise / kQuiet};
    return {mean - leak * tone_mean, left / (kQuiet * turning)};
}

// Data blurs its own mean, which dense constellations feel. Silence does not, so it is believed
// unless the two differ by more than that blur can explain.
cfloat find_dc(const BodyShape& s, const cfloat* samples, float power, Quiet quiet) {
    constexpr float kMostDisagreement = 20;
    const DataMeans data(s, samples, 2);
    const cfloat dc = moments(data.means, s.symbols).sum / float(s.symbols);
    const float varying = std::max(power - std::norm(dc), 1e-6f * power);
    const float blur = std::max(varying / data.chips, variance(data.means, s.symbols)) / s.symbols;
    const float total = blur + 4 * quiet.error;
    const cfloat difference = quiet.dc - dc;
    return std::norm(difference) < kMostDisagreement * total ? dc + difference * (blur / total)
                                                             : dc;
}

// A transmitter's oscillator leaks a tone, which ends up near DC and fades like the signal. If the
// means of the symbols' data stand far above what data alone gives, follows and removes them.
void remove_leak(const BodyShape& s, cfloat* body) {
    constexpr float kLeastExcess = 10;  // a peak of the fading seldom gives as much
    const auto [first, chips, means] = DataMeans(s, body, 1);
    const float leak = moments(means, s.symbols).energy / s.symbols;
    if (!(leak * chips > kLeastExcess) || s.symbols < 2) return;
    for (size_t t = 0; t < s.body_len; ++t) {
        const float place = (float(t) - first - chips / 2.f) / s.symbol_len();
        const size_t n = std::clamp<float>(place, 0, s.symbols - 2);
        body[t] -= means[n] + (means[n + 1] - means[n]) * (place - n);
    }
}

// Removes DC and the offset first, or the filter would cut into the signal.
void filter(const cfloat* samples, cfloat dc, double frequency, Pulse pulse, size_t chips,
            cfloat* body) {
    constexpr size_t kBlock = 1024;  // chips, so that the turned samples stay in the cache
    thread_local Scratch scratch;
    cfloat* turned = scratch.get<cfloat>(2 * kBlock + pulse.size);
    for (size_t done = 0; done < chips; done += kBlock) {
        const size_t size = std::min(kBlock, chips - done);
        const cfloat phase = cfloat(std::polar(1.0, -2 * M_PI * frequency * done));
        rotate(samples + 2 * done, 2 * size + pulse.size - 2, dc, phase, -frequency / 2, turned);
        matched_filter(turned, pulse, body + done, size);
    }
}

// The signal's share of an antenna's power, from how well the training before `body` repeats.
float signal_share(const cfloat* samples, size_t body) {
    constexpr size_t kPeriod = 32, kCount = 448;
    if (body < kPeriod + kCount) return 1;
    const cfloat* training = samples + body - kPeriod - kCount;
    const cfloat dc = moments(training, kCount).sum / float(kCount);
    const cfloat repeated = inner_product(training + kPeriod, training, kCount) / float(kCount);
    const float share = std::abs(repeated - std::norm(dc)) / variance(training, kCount);
    return share > 0 ? std::min(share, 1.f) : 0;
}

// Of the pilots of all antennas together, in cycles a `pilot_step` of symbols.
std::vector<double> centres_of(const BodyShape& s, const cfloat* bodies,
                               const std::vector<float>& gains) {
    const size_t repeats = (s.symbols + 1) / s.pilot_step,
                 width = gains.size() * s.pilot_step * s.taps;
    thread_local Scratch scratch;
    cfloat *const pilots = scratch.get<cfloat>(repeats * width), *next = pilots;
    for (size_t n = 0; n < repeats * s.pilot_step; ++n) {
        for (size_t a = 0; a < gains.size(); ++a) {
            const cfloat* period = bodies + a * s.body_len + s.taps + n * s.symbol_len();
            for (size_t l = 0; l < s.taps; ++l) *next++ = period[l] * gains[a];
        }
    }
    return doppler_centres(pilots, width, width, repeats);
}

}  // namespace

BodyReader::BodyReader(const BodyShape& s, std::vector<float> pulses, size_t pulse_len)
    : shape_(s), pulses_(std::move(pulses)), pulse_len_(pulse_len) {
    if (!pulse_len || pulse_len % 2 || pulses_.empty() || pulses_.size() % pulse_len || !s.taps ||
        !s.pilot_step || s.pilot_step > s.symbols || !s.symbols ||
        s.pilot_rows + s.clean_taps >= s.delay_bins || least_samples() < kQuiet ||
        s.symbols * s.symbol_len() + std::max(s.lead, s.pilot_rows ? 2 * s.taps : 0) > s.body_len) {
        throw std::invalid_argument("the body has an impossible shape");
    }
}

BodyReading BodyReader::operator()(const std::vector<const cfloat*>& antennas, size_t count,
                                   const Alignment& alignment, size_t centre, cfloat* bodies,
                                   Level* levels) const {
    [[maybe_unused]] const NoDenormals no_denormals;
    const BodyShape& s = shape_;
    const size_t phases = pulses_.size() / pulse_len_, pulse_delay = pulse_len_ / 2 - 1;
    const auto within = [&](double sample, size_t needed) {
        return std::isfinite(sample) ? std::clamp<double>(sample, 0, count - needed) : 0;
    };
    const double start = alignment.start + 2.0 * s.preamble_len - 2.0 * alignment.strongest_tap;
    const size_t step = std::lrint(within(start, least_samples()) * phases);
    const size_t quiet =
        std::lrint(within(alignment.start + pulse_delay - 2.0 * s.silence, kQuiet));

    std::vector<float> gains(antennas.size()), weights(antennas.size());
    for (size_t a = 0; a < antennas.size(); ++a) {
        const cfloat* from = antennas[a] + step / phases;
        cfloat* body = bodies + a * s.body_len;
        levels[a] = measure_level(from, least_samples() - 2);
        const Quiet silence = quiet_dc(antennas[a] + quiet, alignment.frequency / 2);
        filter(from, find_dc(s, from + pulse_delay, levels[a].power, silence), alignment.frequency,
               {&pulses_[step % phases * pulse_len_], pulse_len_}, s.body_len, body);
        gains[a] = 1 / std::sqrt(moments(body, s.body_len).energy / s.body_len + 1e-30f);
        if (antennas.size() > 1 && !(gains[a] > 0)) std::fill_n(body, s.body_len, gains[a] = 0);
        weights[a] = gains[a];
        if (antennas.size() > 1) weights[a] *= signal_share(antennas[a], step / phases);
    }
    const auto centres = s.pilot_rows ? centres_of(s, bodies, weights) : std::vector<double>{0};
    const double residue =
        centres[std::min(centre, centres.size() - 1)] / (s.pilot_step * s.symbol_len());
    for (size_t a = 0; a < antennas.size(); ++a) {
        cfloat* body = bodies + a * s.body_len;
        rotate(body, s.body_len, 0, gains[a], -residue, body);
        if (s.pilot_rows) remove_leak(s, body);
    }
    return {alignment.frequency + residue, centres.size()};
}

}  // namespace gr::otfs
