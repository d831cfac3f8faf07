// SPDX-License-Identifier: GPL-3.0-or-later
// Interference that fills part of the band, for all or part of the time.
#include <gnuradio/otfs/burst.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "fft.h"
#include "scratch.h"
#include "suppressors.h"

namespace gr::otfs {
namespace {

constexpr size_t kSize = 256, kHop = kSize / 2;
constexpr long kHalfBand = kSize / 4;  // bins on each side of the signal's centre
constexpr float kKnee = 3;             // times the usual level: up to which a cell is left alone

const std::array<float, kSize>& sine_window() {
    static const auto window = [] {
        std::array<float, kSize> values;
        for (size_t i = 0; i < kSize; ++i) values[i] = std::sin(M_PI * (i + 0.5) / kSize);
        return values;
    }();
    return window;
}

// Near the Wiener filter just above the knee, and nothing far above it.
constexpr auto notch = [](float ratio) { return ratio * ratio; };

float median(std::vector<float>& values) {
    std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
    return values[values.size() / 2];
}

// A short-time spectrum. Slice s starts at sample (s - 1) kHop, so two slices hold each sample.
class Spectrogram {
public:
    Spectrogram(const cfloat* x, size_t count, long centre)
        : count_(count), slices_((count + kHop - 1) / kHop + 1), centre_(centre) {
        thread_local Scratch complex, real;
        slice_ = complex.get<cfloat>((slices_ + 1) * kSize), cells_ = slice_ + kSize;
        float* rough = real.get<float>((2 * slices_ + 3) * kSize);
        power_ = rough + (slices_ + 2) * kSize, usual_.resize(slices_);
        const Fft fft(kSize, false);
        const auto& window = sine_window();
        std::array<float, kSize + 2> norms;
        for (size_t s = 0; s < slices_; ++s) {
            const auto [first, last] = inside(s);
            std::fill_n(slice_, first, cfloat{}),
                std::fill(slice_ + last, slice_ + kSize, cfloat{});
            for (size_t i = first; i < last; ++i) slice_[i] = x[s * kHop + i - kHop] * window[i];
            fft(slice_, cells(s));
            for (size_t i = 0; i < kSize; ++i) norms[i + 1] = std::norm(cells(s)[i]);
            norms[0] = norms[kSize], norms[kSize + 1] = norms[1];
            float* row = rough + (s + 1) * kSize;
            for (size_t i = 0; i < kSize; ++i) row[i] = norms[i] + norms[i + 1] + norms[i + 2];
        }
        std::copy_n(rough + kSize, kSize, rough);
        std::copy_n(rough + slices_ * kSize, kSize, rough + (slices_ + 1) * kSize);
        for (size_t i = 0; i < slices_ * kSize; ++i)
            power_[i] = (rough[i] + rough[i + kSize] + rough[i + 2 * kSize]) * (1.f / 9);
        find_usual_levels();
        find_lasting_gains();
    }

    size_t slices() const { return slices_; }
    cfloat* cells(size_t s) const { return cells_ + s * kSize; }
    const float* power(size_t s) const { return power_ + s * kSize; }  // smoothed over 3 x 3 cells
    float usual(size_t s) const { return usual_[s]; }
    float overall() const { return overall_; }
    size_t in_band(long bin) const { return (centre_ + bin) & (kSize - 1); }

    // What each cell of a slice keeps: `gain` of the knee over its power, where that is under 1.
    template <class Gain>
    std::array<float, kSize> gains(size_t s, Gain gain) const {
        const float knee = kKnee * usual(s), *row = power(s);
        std::array<float, kSize> kept;
        for (size_t i = 0; i < kSize; ++i)
            kept[i] = std::min(gain(knee / std::max(row[i], knee)), lasting_gains_[i]);
        return kept;
    }

    // Applies those gains, and writes the samples.
    template <class Gain>
    void reshape(Gain gain, cfloat* x) {
        const Fft inverse(kSize, true);
        const auto& window = sine_window();
        std::fill_n(x, count_, cfloat{});
        for (size_t s = 0; s < slices_; ++s) {
            const auto kept = gains(s, gain);
            cfloat* spectrum = cells(s);
            for (size_t i = 0; i < kSize; ++i) spectrum[i] *= kept[i] * (1.f / kSize);
            inverse(spectrum, slice_);
            const auto [first, last] = inside(s);
            for (size_t i = first; i < last; ++i) x[s * kHop + i - kHop] += slice_[i] * window[i];
        }
    }

private:
    // The part of a slice that has samples.
    std::pair<size_t, size_t> inside(size_t s) const {
        return {s ? 0 : kHop, std::min(kSize, count_ + kHop - s * kHop)};
    }

    // The median in the band, of the slice or of them all. A slice that is loud all over is a peak
    // of the fading, or a pulse, and no case for a notch.
    void find_usual_levels() {
        std::vector<float> values;
        for (size_t s = 0; s < slices_; ++s) {
            values.clear();
            for (long bin = 3 - kHalfBand; bin < kHalfBand; bin += 6)
                values.push_back(power(s)[in_band(bin)]);
            usual_[s] = median(values);
        }
        values = usual_;
        const float floor = 1e-7f * *std::max_element(power_, power_ + slices_ * kSize) + 1e-30f;
        overall_ = std::max(median(values), floor);
        for (float& level : usual_) level = std::max(0.7f * level, overall_);
    }

    // For what is there all the time. The harmonic mean ignores pulses, and the burst itself.
    void find_lasting_gains() {
        std::array<float, kSize> sums{};
        for (size_t s = 0; s < slices_; ++s) {
            const float *row = power(s), least = 0.1f * overall_;
            for (size_t i = 0; i < kSize; ++i) sums[i] += overall_ / (row[i] + least);
        }
        for (size_t i = 0; i < kSize; ++i)
            lasting_gains_[i] = notch(std::min(0.8f * kKnee * sums[i] / slices_, 1.f));
    }

    const size_t count_, slices_;
    const long centre_;
    cfloat *slice_, *cells_;
    float *power_, overall_;
    std::vector<float> usual_;
    std::array<float, kSize> lasting_gains_;
};

}  // namespace

Removed notch_bands(cfloat* x, size_t count, double centre, float evidence) {
    constexpr float kLeastPower = 0.15f;  // of the signal's
    Spectrogram spectrogram(x, count, std::lrint(centre / 2 * kSize));
    std::array<float, kSize> excess{};
    float lost = 0;
    for (size_t s = 0; s < spectrogram.slices(); ++s) {
        const float *row = spectrogram.power(s), usual = spectrogram.usual(s);
        for (size_t i = 0; i < kSize; ++i) excess[i] += row[i] > evidence * usual ? row[i] : 0;
        const auto kept = spectrogram.gains(s, notch);
        for (long bin = -kHalfBand; bin < kHalfBand; bin += 4) {
            const float gone = 1 - kept[spectrogram.in_band(bin)];
            lost += 4 * gone * gone;
        }
    }
    float total = 0;
    cfloat direction = 0;
    for (size_t i = 0; i < kSize; ++i) {
        total += excess[i];
        if (excess[i] > 0) direction += std::polar(excess[i], float(2 * M_PI / kSize) * i);
    }
    const float cells = 2 * kHalfBand * spectrogram.slices();
    if (!(total > kLeastPower * spectrogram.overall() * cells)) return {};
    const float before = moments(x, count).energy;
    spectrogram.reshape(notch, x);
    const float removed = std::max(before - moments(x, count).energy, 1e-30f * count);
    return {removed / count, lost / cells, std::arg(direction) / float(M_PI)};
}

void limit_spectrum(cfloat* x, size_t count) {
    Spectrogram(x, count, 0).reshape([](float ratio) { return std::sqrt(ratio); }, x);
}

}  // namespace gr::otfs
