// SPDX-License-Identifier: GPL-3.0-or-later
// Interference that is a line in the spectrum. Subtracting it costs the signal almost nothing,
// where a notch would take a slice.
#include <gnuradio/otfs/burst.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "fft.h"
#include "peaks.h"
#include "scratch.h"
#include "suppressors.h"

namespace gr::otfs {
namespace {

constexpr size_t kSize = 1024;  // of the spectrum
constexpr size_t kStep = 32;    // samples that give one value of a tone's amplitude
constexpr size_t kMostTones = 6, kMostSegments = 12;

struct Line {
    double cycles;  // a sample
    float density;  // the power that white samples would need to give the spectrum beside it
};

// The mean periodogram under a Hann window. White samples give their power in each bin.
std::array<float, kSize> spectrum_of(const cfloat* x, size_t count) {
    static const auto window = [] {
        std::array<float, kSize> hann;
        for (size_t i = 0; i < kSize; ++i) hann[i] = 1 - std::cos(2 * M_PI * (i + 0.5) / kSize);
        return hann;
    }();
    thread_local Scratch scratch;
    cfloat *in = scratch.get<cfloat>(2 * kSize), *out = in + kSize;
    const Fft fft(kSize, false);
    const size_t segments = std::clamp<size_t>(2 * count / kSize - 1, 2, kMostSegments);
    const float scale = 1 / (1.5f * kSize * segments);
    std::array<float, kSize> power{};
    for (size_t segment = 0; segment < segments; ++segment) {
        const cfloat* from = x + segment * (count - kSize) / (segments - 1);
        for (size_t i = 0; i < kSize; ++i) in[i] = from[i] * window[i];
        fft(in, out);
        for (size_t i = 0; i < kSize; ++i) power[i] += std::norm(out[i]) * scale;
    }
    return power;
}

// Peaks far above the spectrum on both their sides, and above the signal's own lines.
std::vector<Line> find_lines(const cfloat* x, size_t count, float line_power) {
    constexpr long kNear = 4, kFar = 20;
    constexpr float kOverSides = 8, kOverOwnLines = 4;
    auto power = spectrum_of(x, count);
    const auto at = [&](long bin) -> float& { return power[bin & (kSize - 1)]; };
    auto sorted = power;  // the signal fills over half of the bins
    std::nth_element(sorted.begin(), sorted.begin() + kSize * 7 / 10, sorted.end());
    const float usual = sorted[kSize * 7 / 10];
    const float own_line = line_power * usual / 2 * kSize / 1.5f;
    const float least = std::max(kOverSides * usual, kOverOwnLines * own_line);
    std::vector<std::pair<float, Line>> lines;
    for (long bin = 0; bin < long(kSize); ++bin) {
        const float peak = at(bin);
        if (!(peak > least) || peak < at(bin - 1) || peak <= at(bin + 1)) continue;
        float sides = 0;
        for (const long side : {-1, 1}) {
            std::array<float, kFar - kNear> beside;
            for (long i = kNear; i < kFar; ++i) beside[i - kNear] = at(bin + side * i);
            std::nth_element(beside.begin(), beside.begin() + beside.size() / 2, beside.end());
            sides = std::max(sides, beside[beside.size() / 2]);
        }
        if (peak < kOverSides * sides) continue;
        const auto level = [&](long i) { return std::log(at(bin + i) + 1e-30f); };
        const double cycles = (bin + vertex(level(-1), level(0), level(1))) / kSize;
        lines.push_back({peak, {std::remainder(cycles, 1.0), std::max(sides, 0.3f * usual)}});
    }
    std::sort(lines.begin(), lines.end(), [](auto& a, auto& b) { return a.first > b.first; });
    std::vector<Line> strongest;
    for (size_t i = 0; i < std::min(lines.size(), kMostTones); ++i)
        strongest.push_back(lines[i].second);
    return strongest;
}

// Keeps of a cosine series as many terms as stand above the noise, so that a steady tone takes one
// term and a wandering or fading one as many as it needs.
void smooth_amplitudes(std::vector<cfloat>& values, float noise_var) {
    constexpr float kTermCost = 3;
    const size_t count = values.size(), size = 2 * count;
    thread_local Scratch scratch[2];
    cfloat *mirrored = scratch[0].get<cfloat>(size), *terms = scratch[1].get<cfloat>(size);
    for (size_t i = 0; i < count; ++i) mirrored[i] = mirrored[size - 1 - i] = values[i];
    Fft(size, false)(mirrored, terms);
    size_t kept = 0;
    float gain = 0, most = 0;
    for (size_t k = 1; k < count / 3; ++k) {
        gain += std::norm(terms[k]) / size - kTermCost * noise_var;
        if (gain > most) most = gain, kept = k;
    }
    std::fill(terms + kept + 1, terms + size - kept, cfloat{});
    Fft(size, true)(terms, mirrored);
    for (size_t i = 0; i < count; ++i) values[i] = mirrored[i] / float(size);
}

// Lengths that FFTW does quickly, and few of them, since each leaves a plan behind.
size_t steps_for(size_t count) {
    size_t steps = count / kStep, scale = 1;
    while (steps > 8) steps /= 2, scale *= 2;
    return steps * scale;
}

void subtract(cfloat* x, size_t count, Line line) {
    const size_t steps = steps_for(count);
    const double step = double(count) / steps;
    std::vector<cfloat> amplitudes(steps);
    const auto measure = [&] {
        for (size_t i = 0; i < steps; ++i) {
            const size_t from = std::lrint(i * step), size = std::lrint((i + 1) * step) - from;
            amplitudes[i] = moments(x + from, size).sum / float(size);
        }
    };
    rotate(x, count, 0, 1, -line.cycles, x);
    measure();
    const size_t lag = std::min<size_t>(steps / 2, 24);
    const cfloat turn = inner_product(&amplitudes[lag], &amplitudes[0], steps - lag);
    const double finer = std::arg(turn) / (2 * M_PI * lag * step);
    rotate(x, count, 0, 1, -finer, x);
    measure();
    smooth_amplitudes(amplitudes, line.density / step);
    for (size_t i = 0, t = 0; i + 1 < steps; ++i) {
        const size_t end = i + 2 < steps ? std::lrint((i + 1.5) * step) : count;
        const cfloat slope = (amplitudes[i + 1] - amplitudes[i]) / float(step);
        cfloat tone = amplitudes[i] + slope * float(t + 0.5 - (i + 0.5) * step);
        for (; t < end; ++t, tone += slope) x[t] -= tone;
    }
    rotate(x, count, 0, 1, line.cycles + finer, x);
}

}  // namespace

Removed subtract_tones(cfloat* x, size_t count, float line_power) {
    if (count < kSize) return {};
    const std::vector<Line> lines = find_lines(x, count, line_power);
    if (lines.empty()) return {};
    const float before = moments(x, count).energy;
    for (const Line& line : lines) subtract(x, count, line);
    // Each fit was disturbed by the tones that were still there.
    if (lines.size() > 1) {
        for (const Line& line : find_lines(x, count, line_power)) subtract(x, count, line);
    }
    const float removed = std::max(before - moments(x, count).energy, 1e-30f * count);
    return {removed / count, 0, float(2 * lines[0].cycles)};
}

}  // namespace gr::otfs
