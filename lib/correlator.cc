// SPDX-License-Identifier: GPL-3.0-or-later
// Overlap-save correlation at the chip rate.
#include <gnuradio/otfs/burst.h>

#include <algorithm>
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

void Multiply(cfloat* x, const cfloat* by, size_t count) {
    for (size_t i = 0; i < count; i += kLanes) (Cx::Load(x + i) * Cx::Load(by + i)).Store(x + i);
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
HWY_EXPORT(Multiply);
HWY_EXPORT(NextAbove);

namespace {
constexpr size_t kSize = 2048, kSteps = kSize / Correlator::kStep;
// Shares of the energy under which the rest is rounding error: beside DC, and in the FFT.
constexpr double kDcFloor = 1e-5, kFftFloor = 1e-9;
}  // namespace

Correlator::Correlator(const std::vector<cfloat>& sequence, std::vector<float> pulse,
                       float threshold)
    : length_(sequence.size()), pulse_(std::move(pulse)), threshold_(threshold) {
    if (!length_ || length_ % kStep || length_ > kSize / 2 || pulse_.empty() || pulse_.size() % 2) {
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

std::vector<Match> Correlator::scan(const cfloat* samples, size_t chips) const {
    [[maybe_unused]] const NoDenormals no_denormals;
    const Fft forward(kSize, false), inverse(kSize, true);
    const size_t window = length_ / kStep + 1, hop = kSize - length_;
    thread_local Scratch scratch;
    cfloat *x = scratch.get<cfloat>(2 * kSize + 8), *spectrum = x + kSize + 8;
    cfloat sums[kSteps];
    float energies[kSteps], limits[kSteps];
    std::vector<Match> matches;
    for (size_t start = 0; start < chips; start += hop) {
        const size_t steps = std::min(hop, chips - start) / kStep, used = steps + window - 1;
        matched_filter(samples + 2 * start, {pulse_.data(), pulse_.size()}, x, used * kStep);
        std::fill(x + used * kStep, x + kSize, cfloat{});
        HWY_DYNAMIC_DISPATCH(Summarize)(x, used, sums, energies);
        const double floor = kFftFloor * std::accumulate(energies, energies + used, 1e-20);
        cdouble sum = 0;
        for (size_t step = 0; step + 1 < window; ++step) sum += sums[step];
        double energy = std::accumulate(energies, energies + window - 1, 0.0);
        const double share = 1.0 / (window * kStep);
        for (size_t step = 0; step < steps; ++step) {
            sum += sums[step + window - 1], energy += energies[step + window - 1];
            const double varying = energy - std::norm(sum) * share;
            limits[step] = threshold_ * share * (varying + kDcFloor * energy + floor);
            sum -= sums[step], energy -= energies[step];
        }
        forward(x, spectrum);
        HWY_DYNAMIC_DISPATCH(Multiply)(spectrum, spectrum_.data(), kSize);
        inverse(spectrum, x);
        for (size_t step = 0;
             (step = HWY_DYNAMIC_DISPATCH(NextAbove)(x, limits, step, steps)) < steps; ++step) {
            const cfloat* best =
                std::max_element(x + step * kStep, x + (step + 1) * kStep,
                                 [](cfloat a, cfloat b) { return std::norm(a) < std::norm(b); });
            matches.push_back({start + (best - x), threshold_ * std::norm(*best) / limits[step]});
        }
    }
    return matches;
}

}  // namespace gr::otfs
#endif
