// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/synchronizer.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "denormals.h"
#include "fft.h"
#include "scratch.h"

namespace gr::otfs {
namespace {

constexpr float kLeastComb = 2.2f;  // noise gives 1 and a clean signal 8
constexpr size_t kPadding = 2;      // of the training's spectrum
constexpr size_t kQuiet = 48;       // samples at the start, before any path has arrived
constexpr size_t kReach = 4;        // samples within which the search has found the peak

// Room for an FFT's input and output, and for real values.
struct Workspace {
    cfloat *in, *out;
    float* values;

    explicit Workspace(size_t size) {
        thread_local Scratch scratch[3];
        in = scratch[0].get<cfloat>(size), out = scratch[1].get<cfloat>(size);
        values = scratch[2].get<float>(3 * size);
    }
};

// How far from the middle of three values the top of their parabola lies.
double vertex(float left, float middle, float right) {
    const float step = (right - left) / std::max(4 * middle - 2 * (left + right), 1e-30f);
    return std::isfinite(step) ? std::clamp(step, -1.f, 1.f) : 0;
}

// Data blurs the mean at -38 dB, which dense constellations feel; silence does not.
cfloat better_dc(cfloat dc, float variance, const cfloat* quiet, float filter_gain) {
    const cfloat mean = moments(quiet, kQuiet).sum / float(kQuiet);
    float quiet_variance = 0;
    for (size_t i = 0; i < kQuiet; ++i) quiet_variance += std::norm(quiet[i] - mean);
    const float total = variance + quiet_variance * 4 / (kQuiet * kQuiet);
    const cfloat difference = mean * filter_gain - dc;
    return std::norm(difference) < 12 * total ? dc + difference * (variance / total) : dc;
}

// A transmitter's oscillator leaks a tone, which ends up near DC and fades like the signal. If the
// means of the symbols' data stand far above what data alone gives, follows and removes them.
void remove_leak(const BurstShape& s, cfloat* body) {
    constexpr float kLeastExcess = 10;  // a peak of the fading seldom gives as much
    const size_t period = s.delay_bins + s.guard_len, rows = s.delay_bins - s.pilot_rows;
    const size_t first = s.lead + s.guard_len;
    cfloat* means = Workspace(s.symbols).in;
    for (size_t n = 0; n < s.symbols; ++n)
        means[n] = moments(body + first + n * period, rows).sum / float(rows);
    const float leak = moments(means, s.symbols).energy / s.symbols;
    if (!(leak * rows > kLeastExcess) || s.symbols < 2) return;
    for (size_t t = 0; t < s.body_len; ++t) {
        const float place = (float(t) - first - rows / 2.f) / period;
        const size_t n = std::clamp<float>(place, 0, s.symbols - 2);
        body[t] -= means[n] + (means[n + 1] - means[n]) * (place - n);
    }
}

}  // namespace

Synchronizer::Synchronizer(const BurstShape& s, std::vector<float> pulses, size_t pulse_len,
                           std::vector<cfloat> chirp)
    : shape_(s), pulses_(std::move(pulses)), pulse_len_(pulse_len), chirp_(std::move(chirp)) {
    const size_t frame_len = s.symbols * (s.delay_bins + s.guard_len);
    if (!pulse_len || pulse_len % 2 || pulses_.empty() || pulses_.size() % pulse_len ||
        !s.training_period || !s.training_len || s.training_len % s.training_period ||
        !s.clean_taps || s.silence < s.clean_taps + kQuiet / 2 || chirp_.size() < 4 * s.silence ||
        s.pilot_rows >= s.delay_bins || !s.symbols ||
        frame_len + std::max(s.lead, 2 * s.taps) > s.body_len) {
        throw std::invalid_argument("the burst has an impossible shape");
    }
}

size_t Synchronizer::least_samples() const {
    const BurstShape& s = shape_;
    return std::max({2 * (s.silence + s.chirp_len + s.training_len), 2 * s.body_len + pulse_len_,
                     chirp_.size()});
}

std::optional<Arrival> Synchronizer::operator()(const cfloat* samples, size_t count,
                                                cfloat* body) const {
    [[maybe_unused]] const NoDenormals no_denormals;
    const BurstShape& s = shape_;
    const auto coarse = coarse_frequency(samples);
    if (!coarse) return {};
    const auto [peak, tap] = timing(samples);
    // A chirp mistakes frequency for delay. The pulse begins before its peak.
    const double start = peak + *coarse * 2 * s.chirp_len - (pulse_len_ / 2 - 1);
    const double body_start = start + 2.0 * (s.chirp_len + s.training_len) - 2.0 * tap;
    const size_t phases = pulses_.size() / pulse_len_, needed = 2 * s.body_len + pulse_len_;
    const size_t step = std::lrint(std::clamp<double>(body_start, 0, count - needed) * phases);
    const cfloat* from = samples + step / phases;
    matched_filter(from, {&pulses_[step % phases * pulse_len_], pulse_len_}, body, s.body_len);
    return Arrival{start, tap, remove_offsets(samples, *coarse, body),
                   measure_level(from, needed - 2)};
}

// The training's spectrum is a comb. Its shift is the offset, if it stands out.
std::optional<double> Synchronizer::coarse_frequency(const cfloat* samples) const {
    const BurstShape& s = shape_;
    const size_t band = kPadding * s.training_len, size = 2 * band, gap = band / s.training_period;
    const cfloat* training = samples + 2 * (s.silence + s.chirp_len);
    const size_t length = 2 * s.training_len;
    const cfloat mean = moments(training, length).sum / float(length);
    const Workspace w(size);
    for (size_t i = 0; i < length; ++i) w.in[i] = training[i] - mean;
    std::fill(w.in + length, w.in + size, cfloat{});
    Fft(size, false)(w.in, w.out);

    const size_t below = band / 2 + gap / 2;
    float *power = w.values, *comb = power + band;
    for (size_t i = 0; i < below; ++i) power[i] = std::norm(w.out[size - below + i]);
    for (size_t i = below; i < band; ++i) power[i] = std::norm(w.out[i - below]);
    // A soft limit, so that one tone cannot pass for the whole comb.
    const float knee = s.training_period * (std::reduce(power, power + band) / band + 1e-30f);
    std::fill_n(comb, gap, 0.f);
    for (const float* tooth = power; tooth < power + band; tooth += gap) {
        for (size_t i = 0; i < gap; ++i) comb[i] += tooth[i] / (knee + tooth[i]);
    }
    const size_t best = std::max_element(comb, comb + gap) - comb;
    if (!(comb[best] > kLeastComb)) return {};
    const double step = vertex(comb[(best + gap - 1) % gap], comb[best], comb[(best + 1) % gap]);
    return (best + step - gap / 2) / band;
}

// The strongest path's sample, and the tap at which to put it so that all paths fit.
Synchronizer::Timing Synchronizer::timing(const cfloat* samples) const {
    const size_t size = chirp_.size(), centre = 2 * shape_.silence, window = shape_.clean_taps;
    const Workspace w(size);
    std::copy_n(samples, size, w.in);
    Fft(size, false)(w.in, w.out);
    for (size_t i = 0; i < size; ++i) w.out[i] *= chirp_[i];
    Fft(size, true)(w.out, w.in);
    float *power = w.values, *sorted = power + size, *before = sorted + size;
    for (size_t i = 0; i < 2 * centre; ++i) {
        const float value = std::norm(w.in[i]);
        sorted[i] = power[i] = value < 1e38f ? value : 0;
    }
    const size_t best =
        std::max_element(power + centre - kReach, power + centre + kReach + 1) - power;
    const double peak = best + vertex(std::sqrt(power[best - 1]), std::sqrt(power[best]),
                                      std::sqrt(power[best + 1]));

    std::nth_element(sorted, sorted + centre, sorted + 2 * centre);
    const float visible = std::max(0.003f * power[best], 10 * sorted[centre]);
    before[0] = 0;  // before[i] sums the chips from window - 1 before the peak up to the i-th
    for (size_t i = 0; i + 1 < 2 * window; ++i) {
        const float path = power[best + 2 * i - 2 * (window - 1)];
        before[i + 1] = before[i] + (path > visible ? path : 0);
    }
    const auto held = [&](size_t tap) {
        return before[2 * window - 1 - tap] - before[window - 1 - tap];
    };
    float most = 0;
    for (size_t tap = 0; tap < window; ++tap) most = std::max(most, held(tap));
    size_t first = 0, fitting = 0;
    for (size_t tap = window; tap-- > 0;) {
        if (held(tap) >= 0.999f * most) first = tap, ++fitting;
    }
    return {peak, first + fitting / 3};  // paths too weak to see are more often late than early
}

// Removes DC and the frequency offset, and scales to unit power. Returns that offset.
double Synchronizer::remove_offsets(const cfloat* samples, double coarse, cfloat* body) const {
    const BurstShape& s = shape_;
    const size_t period = s.delay_bins + s.guard_len, rows = s.delay_bins - s.pilot_rows;
    cfloat dc = 0;  // from the data alone, because the pilot has a mean
    for (size_t n = 0; n < s.symbols; ++n)
        dc += moments(body + s.lead + s.guard_len + n * period, rows).sum;
    dc /= float(s.symbols * rows);
    const float total = moments(body, s.body_len).energy / s.body_len;
    const float power = std::max(total - std::norm(dc), 1e-6f * total) + 1e-30f;
    const float filter_gain = std::accumulate(&pulses_[0], &pulses_[0] + pulse_len_, 0.f);
    dc = better_dc(dc, power / (s.symbols * rows), samples, filter_gain);

    cfloat turn = 0;
    for (const cfloat* pilot = body + s.taps; pilot < body + s.taps + s.symbols * period;
         pilot += period) {
        for (size_t l = 0; l < s.taps; ++l)
            turn += (pilot[period + l] - dc) * std::conj(pilot[l] - dc);
    }
    const double radians = 2 * M_PI * period;
    const double frequency =
        coarse + std::arg(cdouble(turn) * std::polar(1.0, -radians * coarse)) / radians;
    rotate(body, s.body_len, dc, 1 / std::sqrt(power), std::isfinite(frequency) ? -frequency : 0);
    remove_leak(s, body);
    return frequency;
}

}  // namespace gr::otfs
