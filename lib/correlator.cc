// SPDX-License-Identifier: GPL-3.0-or-later
// Overlap-save correlation at the chip rate.
#include <gnuradio/otfs/burst.h>
#include <gnuradio/otfs/interference.h>

#include <algorithm>
#include <bitset>
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "denormals.h"
#include "fft.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "correlator.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

// The sum and the energy of each step of chips. A step that is not finite is zeroed.
void Summarize(cfloat* chips, size_t steps, cfloat* sums, float* energies) {
    for (size_t step = 0; step < steps; ++step, chips += Correlator::kStep) {
        Cx sum = Cx::Zero();
        auto energy = hn::Zero(Floats());
        for (size_t i = 0; i < Correlator::kStep; i += kLanes) {
            const Cx z = Cx::Load(chips + i);
            sum = sum + z, energy = hn::Add(energy, Norm(z));
        }
        sums[step] = Sum(sum), energies[step] = Sum(energy);
        if (!(energies[step] < 1e30f)) {
            std::fill_n(chips, Correlator::kStep, cfloat{});
            sums[step] = energies[step] = 0;
        }
    }
}

void Subtract(cfloat* x, size_t count, cfloat offset) {
    for (size_t i = 0; i < count; i += kLanes) (Cx::Load(x + i) - Cx::Set(offset)).Store(x + i);
}

void Multiply(cfloat* x, const cfloat* by, size_t count) {
    for (size_t i = 0; i < count; i += kLanes) (Cx::Load(x + i) * Cx::Load(by + i)).Store(x + i);
}

// Each power over its step's limit joins a sum, and a running maximum.
void AddScores(const cfloat* x, const float* limits, size_t steps, float* sums, float* highest) {
    const Floats d;
    for (size_t i = 0; i < steps * Correlator::kStep; i += kLanes) {
        const auto score = hn::Mul(Norm(Cx::Load(x + i)),
                                   hn::Set(d, 1 / (limits[i / Correlator::kStep] + 1e-30f)));
        hn::Store(hn::Add(hn::Load(d, sums + i), score), d, sums + i);
        hn::Store(hn::Max(hn::Load(d, highest + i), score), d, highest + i);
    }
}

// Values whose power is the better of the two.
void Pool(const float* sums, const float* highest, size_t count, float sum_scale, cfloat* x) {
    const Floats d;
    for (size_t i = 0; i < count; i += kLanes) {
        const auto sum = hn::Mul(hn::Load(d, sums + i), hn::Set(d, sum_scale));
        Cx{hn::Sqrt(hn::Max(sum, hn::Load(d, highest + i))), hn::Zero(d)}.Store(x + i);
    }
}

// The next step from `step` on with a power above its limit, or `steps`.
size_t NextAbove(const cfloat* x, const float* limits, size_t step, size_t steps) {
    for (; step < steps; ++step) {
        auto largest = hn::Zero(Floats());
        for (size_t i = 0; i < Correlator::kStep; i += kLanes) {
            largest = hn::Max(largest, Norm(Cx::Load(x + step * Correlator::kStep + i)));
        }
        if (!hn::AllFalse(Floats(), hn::Gt(largest, hn::Set(Floats(), limits[step])))) break;
    }
    return step;
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(Summarize);
HWY_EXPORT(Subtract);
HWY_EXPORT(Multiply);
HWY_EXPORT(AddScores);
HWY_EXPORT(Pool);
HWY_EXPORT(NextAbove);

namespace {
constexpr size_t kSize = 2048, kSteps = kSize / Correlator::kStep;
constexpr size_t kGlance = 128, kLeastTraining = 256;  // samples; chips
// Shares of the energy under which the rest is rounding error: beside DC, and in the FFT.
constexpr double kDcFloor = 1e-5, kFftFloor = 1e-9;
}  // namespace

Correlator::Correlator(const std::vector<cfloat>& sequence, std::vector<float> pulse,
                       float threshold, bool robust, Body body)
    : length_(sequence.size()),
      pulse_(std::move(pulse)),
      threshold_(threshold),
      robust_(robust),
      body_(body) {
    if (!length_ || length_ % kStep || length_ > kSize / 2 || pulse_.empty() || pulse_.size() % 2 ||
        body.period > 32) {
        throw std::invalid_argument("the sequence or the pulse has an impossible length");
    }
    Scratch memory;
    cfloat *in = memory.get<cfloat>(2 * kSize), *out = in + kSize;
    const cfloat mean =
        std::accumulate(sequence.begin(), sequence.end(), cfloat{}) / float(length_);
    float energy = 0;
    for (size_t i = 0; i < kSize; ++i)
        energy += std::norm(in[i] = i < length_ ? sequence[i] - mean : 0);
    Fft(kSize, false)(in, out);
    for (size_t i = 0; i < kSize; ++i)
        spectrum_.push_back(std::conj(out[i]) / (kSize * std::sqrt(energy)));
}

size_t Correlator::reach(size_t samples) const {
    const size_t spent = 2 * length_ + pulse_.size() - 2;
    return samples < spent ? 0 : (samples - spent) / 2 / kStep * kStep;
}

// The chips for some steps of starting chips, and what is known of them.
struct Correlator::Block {
    size_t steps, used;  // `used` steps of chips are needed for so many steps of starts
    cfloat *chips, *spectrum;
    cfloat sums[kSteps];
    float energies[kSteps], limits[kSteps];

    // Whether one of 32 parts of the band stands far above most of the others.
    bool has_strong_band() const {
        constexpr size_t kParts = 32, kPart = kSize / kParts;
        constexpr float kOverUsual = 7;
        if (used * kStep < kSize / 8) return false;
        float parts[kParts];
        for (size_t i = 0; i < kParts; ++i) parts[i] = moments(spectrum + i * kPart, kPart).energy;
        const float strongest = *std::max_element(parts, parts + kParts);
        const auto weak = [&](float part) { return part * kOverUsual < strongest; };
        return std::count_if(parts, parts + kParts, weak) > long(kParts * 6 / 10);
    }
};

void Correlator::transform(const cfloat* samples, Block& block) const {
    const size_t count = block.used * kStep;
    matched_filter(samples, {pulse_.data(), pulse_.size()}, block.chips, count);
    std::fill(block.chips + count, block.chips + kSize, cfloat{});
    HWY_DYNAMIC_DISPATCH(Summarize)(block.chips, block.used, block.sums, block.energies);
    const cfloat sum = std::accumulate(block.sums, block.sums + block.used, cfloat{});
    if (count < kSize) {  // DC that ends early would spread over the spectrum
        HWY_DYNAMIC_DISPATCH(Subtract)(block.chips, count, sum / float(count));
    }
    Fft(kSize, false)(block.chips, block.spectrum);
    block.spectrum[0] = 0;
}

// Returns whether part of the band stood out.
bool Correlator::transform_robustly(const cfloat* samples, Block& block) const {
    constexpr float kLeastKurtosis = 3;  // Gaussian samples have 2
    const size_t count = 2 * block.used * kStep + pulse_.size() - 2;
    const float peakiness = kurtosis(samples, count);
    if (std::isinf(peakiness)) return transform(samples, block), false;
    thread_local Scratch scratch;
    cfloat* copy = scratch.get<cfloat>(count);
    const bool peaky = peakiness > kLeastKurtosis;
    transform(samples, block);
    const bool strong_band = block.has_strong_band();
    if (!strong_band && !peaky) return false;
    const cfloat dc = moments(samples, count).sum / float(count);
    if (!strong_band) {
        rotate(samples, count, dc, 1, 0, copy);
        limit_pulses(copy, count, false);
        transform(copy, block);
        if (!block.has_strong_band()) return false;  // the pulses may have hidden one
    }
    rotate(samples, count, dc, 1, 0, copy);
    // Limiting a narrow interferer would take the signal down with it.
    if (peaky) limit_pulses(copy, count, true);
    limit_spectrum(copy, count);
    if (kurtosis(copy, count) > kLeastKurtosis) limit_pulses(copy, count, false);
    transform(copy, block);
    return true;
}

// The correlation's power at which each step passes the threshold.
void Correlator::set_limits(Block& block) const {
    const size_t window = length_ / kStep + 1;
    const double floor =
        kFftFloor * std::accumulate(block.energies, block.energies + block.used, 1e-20);
    cdouble sum = 0;
    for (size_t step = 0; step + 1 < window; ++step) sum += block.sums[step];
    double energy = std::accumulate(block.energies, block.energies + window - 1, 0.0);
    const double share = 1.0 / (window * kStep);
    for (size_t step = 0; step < block.steps; ++step) {
        sum += block.sums[step + window - 1], energy += block.energies[step + window - 1];
        const double varying = energy - std::norm(sum) * share;
        block.limits[step] = threshold_ * share * (varying + kDcFloor * energy + floor);
        sum -= block.sums[step], energy -= block.energies[step];
    }
}

// Leaves the correlation in place of the chips. Returns whether part of the band stood out.
bool Correlator::correlate(const cfloat* samples, Block& block) const {
    const bool disturbed = robust_ && transform_robustly(samples, block);
    if (!robust_) transform(samples, block);
    set_limits(block);
    HWY_DYNAMIC_DISPATCH(Multiply)(block.spectrum, spectrum_.data(), kSize);
    Fft(kSize, true)(block.spectrum, block.chips);
    return disturbed;
}

// Whether the samples from there on are like those a period later, at any antenna.
bool Correlator::repeats(const std::vector<const cfloat*>& antennas, size_t sample,
                         float likeness) const {
    return std::any_of(antennas.begin(), antennas.end(), [&](const cfloat* samples) {
        const cfloat *early = samples + sample, *late = early + 2 * body_.period;
        const auto [sum, energy] = moments(early, kGlance);
        const float dc = std::norm(sum) / kGlance;
        return std::norm(inner_product(late, early, kGlance) - dc) >
               likeness * likeness * (energy - dc) * (energy - dc);
    });
}

// The first starting chip from `first` on that a training may follow, or `end`. Only chips are
// skipped whose training has come: the caller has samples for a sequence beyond `end`.
size_t Correlator::skip(const std::vector<const cfloat*>& antennas, size_t first,
                        size_t end) const {
    const size_t span = kGlance / 2 + body_.period,
                 stride = (kLeastTraining - span) / kStep * kStep;
    for (; first + stride + span <= end; first += stride) {
        if (repeats(antennas, 2 * (first + stride + length_), 0.4f)) break;
    }
    return first;
}

std::vector<Match> Correlator::scan(const std::vector<const cfloat*>& antennas, size_t chips,
                                    size_t& glance) const {
    [[maybe_unused]] const NoDenormals no_denormals;
    // By how much a sum of scores must be higher for noise to pass as seldom.
    constexpr float kSumOver[kMostAntennas] = {1, 1.19f, 1.35f, 1.5f};
    const size_t hop = kSize - length_;
    thread_local Scratch scratch;
    Block block;
    cfloat* const x = block.chips = scratch.get<cfloat>(3 * kSize + 8);
    block.spectrum = x + kSize + 8;
    float *sums = reinterpret_cast<float*>(block.spectrum + kSize), *highest = sums + kSize;
    std::vector<Match> matches;
    size_t body_end = glance;
    for (size_t start = 0; start < chips; start += hop) {
        if (start < body_end) start = skip(antennas, start, std::min(body_end, chips));
        const size_t found = matches.size();
        const size_t steps = block.steps = std::min(hop, chips - start) / kStep;
        block.used = steps + length_ / kStep;
        bool disturbed = false;
        if (antennas.size() > 1) std::fill_n(sums, 2 * kSize, 0.f);
        const auto next_above = [&](size_t step) {
            return HWY_DYNAMIC_DISPATCH(NextAbove)(x, block.limits, step, steps);
        };
        std::bitset<kSteps> passed[kMostAntennas];
        for (size_t a = 0; a < antennas.size(); ++a) {
            disturbed |= correlate(antennas[a] + 2 * start, block);
            if (antennas.size() == 1) break;
            HWY_DYNAMIC_DISPATCH(AddScores)(x, block.limits, steps, sums, highest);
            for (size_t step = 0; (step = next_above(step)) < steps; ++step) passed[a].set(step);
        }
        if (antennas.size() > 1) {
            HWY_DYNAMIC_DISPATCH(Pool)
            (sums, highest, steps * kStep, 1 / kSumOver[antennas.size() - 1], x);
            std::fill_n(block.limits, steps, 1.f);
        }
        for (size_t step = 0; (step = next_above(step)) < steps; ++step) {
            const cfloat* best =
                std::max_element(x + step * kStep, x + (step + 1) * kStep,
                                 [](cfloat a, cfloat b) { return std::norm(a) < std::norm(b); });
            const float score = threshold_ * std::norm(*best) / block.limits[step];
            matches.push_back({start + (best - x), score, disturbed, {}});
            for (size_t a = 0; a < antennas.size(); ++a) {
                if (passed[a][step]) matches.back().antennas.insert(a);
            }
        }
        if (!body_.chips || matches.size() == found) continue;
        const Match& best =
            *std::max_element(matches.begin() + found, matches.end(),
                              [](const Match& a, const Match& b) { return a.score < b.score; });
        const bool is_clear =
            !disturbed && best.chip + kLeastTraining <= chips &&
            repeats(antennas, 2 * (best.chip + length_ + kLeastTraining / 3), 0.85f);
        body_end = is_clear ? best.chip + body_.chips : 0;
    }
    glance = body_end - std::min(body_end, chips);
    return matches;
}

}  // namespace gr::otfs
#endif
