// SPDX-License-Identifier: GPL-3.0-or-later
// Lanes lie along the taps. Spare lanes hold zeros.
#include <gnuradio/otfs/smoother.h>

#include <algorithm>
#include <cmath>

#include "denormals.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "smoother.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

class Smoothing {
    using V = hn::Vec<Floats>;

public:
    Smoothing(const SmootherBank& bank, const cfloat* snapshots, size_t taps)
        : bank_(bank),
          size_(bank.snapshots),
          taps_(taps),
          vectors_(RoundUp(taps, kLanes) / kLanes) {
        thread_local Scratch scratch;
        const size_t cells = size_ * vectors_;
        snapshots_ = scratch.get<Cx>(3 * cells + vectors_);
        modes_ = snapshots_ + cells;
        powers_ = reinterpret_cast<V*>(modes_ + cells);
        spare_ = reinterpret_cast<float*>(powers_ + vectors_);
        float total = 0;
        for (size_t v = 0; v < vectors_; ++v) {
            V power = hn::Zero(d_);
            for (size_t s = 0; s < size_; ++s) {
                const Cx z = snapshots_[v * size_ + s] =
                    LoadUpTo(snapshots + s * taps + v * kLanes, taps - v * kLanes);
                power = hn::Add(power, Norm(z));
            }
            total += Sum(powers_[v] = hn::Div(power, hn::Set(d_, size_)));
        }
        floor_ = kLeastNoise * total + 1e-20f;
    }

    SmoothingFigures Run(float known_noise, cfloat* terms, float* tap_powers) {
        float noise = known_noise > 0 ? std::max(known_noise, floor_) : RoughNoise();
        const size_t width = LikeliestWidth(noise);
        FindModes(width);
        if (!(known_noise > 0)) {
            const Rejected rough = Weigh<false>(width, noise);
            noise = std::max(rough.energy / rough.modes, floor_);
        }
        const Rejected rejected = Weigh<true>(width, noise);
        V constant = hn::Zero(d_), linear = hn::Zero(d_);
        for (size_t v = 0; v < vectors_; ++v) {
            size_t q = 0;
            const auto use = [&](size_t row, Cx z) HWY_ATTR {
                StoreUpTo(z, taps_ - v * kLanes, terms + row * taps_ + v * kLanes);
                if (q == 0) constant = hn::Add(constant, Norm(z));
                if (q == 1) linear = hn::Add(linear, Norm(z));
                q = q + 1 == bank_.order ? 0 : q + 1;
            };
            Multiply(bank_.to_terms + width * bank_.terms * size_, bank_.terms, modes_ + v * size_,
                     use);
        }
        std::copy_n(reinterpret_cast<const float*>(powers_), taps_, tap_powers);
        double power = 1e-30, mean = 0, square = 0;
        for (size_t l = 0; l < taps_; ++l) power += tap_powers[l], mean += l * tap_powers[l];
        for (size_t l = 0; l < taps_; ++l)
            square += (l - mean / power) * (l - mean / power) * tap_powers[l];
        return {noise, kErrorMargin * noise * (taps_ - rejected.modes / size_), float(power),
                float(std::sqrt(square / power)),
                std::sqrt(Sum(linear) / (Sum(constant) + 1e-30f))};
    }

private:
    static constexpr float kErrorMargin = 1.3f;  // for the taps' powers, which are misjudged
    static constexpr float kLeastNoise = 1e-8f;  // as a share of the channel's power

    // What the filter takes for noise.
    struct Rejected {
        float modes, energy;
    };

    // Calls use(row, product) for each row of a real matrix of `size_` columns.
    template <class Use>
    HWY_INLINE void Multiply(const float* matrix, size_t rows, const Cx* column, Use use) const {
        constexpr size_t kRows = 4;
        for (size_t first = 0; first < rows; first += kRows) {
            const float* row[kRows];
            Cx sums[kRows];
            for (size_t r = 0; r < kRows; ++r)
                row[r] = matrix + std::min(first + r, rows - 1) * size_, sums[r] = Cx::Zero();
            for (size_t s = 0; s < size_; ++s) {
                for (size_t r = 0; r < kRows; ++r)
                    sums[r] = ScaleAdd(column[s], hn::Set(d_, row[r][s]), sums[r]);
            }
            for (size_t r = 0; r < kRows; ++r) {
                if (first + r < rows) use(first + r, sums[r]);
            }
        }
    }

    void FindModes(size_t width) {
        for (size_t v = 0; v < vectors_; ++v) {
            Cx* modes = modes_ + v * size_;
            Multiply(bank_.to_modes + width * size_ * size_, size_, snapshots_ + v * size_,
                     [&](size_t mode, Cx z)
                         HWY_ATTR { modes[mode].re = z.re, modes[mode].im = z.im; });
        }
    }

    // Few modes of few taps hold signal, so the lower quartile is noise, which is exponential.
    float RoughNoise() {
        FindModes(bank_.wide);
        float* end = spare_;
        for (size_t v = 0; v < vectors_; ++v) {
            for (size_t s = 0; s < size_; ++s, end += std::min(kLanes, taps_ - v * kLanes)) {
                const V energy = Norm(modes_[v * size_ + s]);
                hn::StoreU(hn::IfThenElseZero(hn::Eq(energy, energy), energy), d_, end);
            }
        }
        float* quartile = spare_ + size_ * taps_ / 4;
        std::nth_element(spare_, quartile, end);
        return std::max(*quartile / 0.288f, floor_);
    }

    // Each tap has a Gaussian likelihood of its own. Pooled into one, the strong taps would outvote
    // a weak, fast path, which would then pass for noise.
    size_t LikeliestWidth(float noise) {
        const V one = hn::Set(d_, 1.f), per_noise = hn::Set(d_, 1 / noise);
        for (size_t v = 0; v < vectors_; ++v)
            powers_[v] = hn::Max(hn::MulSub(powers_[v], per_noise, one), hn::Zero(d_));
        size_t best = 0;
        float least = INFINITY;
        for (size_t width = 0; width < bank_.widths; ++width) {
            FindModes(width);
            V costs = hn::Zero(d_);
            for (size_t s = 0; s < size_; ++s) {
                const V value = hn::Set(d_, bank_.values[width * size_ + s] + 1e-6f);
                for (size_t v = 0; v < vectors_; ++v) {
                    const V expected = hn::MulAdd(value, powers_[v], one);  // over the noise
                    const V energy = hn::Mul(Norm(modes_[v * size_ + s]), per_noise);
                    costs =
                        hn::Add(costs, hn::Add(hn::Log(d_, expected), hn::Div(energy, expected)));
                }
            }
            if (const float cost = Sum(costs); cost < least) least = cost, best = width;
        }
        return best;
    }

    // Finds each tap's power. With kApply, also scales each mode for `to_terms`.
    template <bool kApply>
    Rejected Weigh(size_t width, float noise) {
        const float *values = bank_.values + width * size_, *votes = bank_.votes + width * size_;
        V count = hn::Zero(d_), energy = hn::Zero(d_);
        for (size_t v = 0; v < vectors_; ++v) {
            Cx* modes = modes_ + v * size_;
            V power = hn::Set(d_, -noise * bank_.noise_vote[width]);
            for (size_t s = 0; s < size_; ++s)
                power = hn::MulAdd(Norm(modes[s]), hn::Set(d_, votes[s]), power);
            powers_[v] = power = hn::Max(power, hn::Zero(d_));
            for (size_t s = 0; s < size_; ++s) {
                const V inverse =
                    hn::Div(hn::Set(d_, 1.f),
                            hn::MulAdd(power, hn::Set(d_, values[s]), hn::Set(d_, noise)));
                const V share = hn::IfThenElseZero(Used(v), hn::Mul(inverse, hn::Set(d_, noise)));
                count = hn::Add(count, share);
                energy = hn::MulAdd(hn::Mul(share, share), Norm(modes[s]), energy);
                if (kApply) modes[s] = Scale(modes[s], hn::Mul(inverse, power));
            }
        }
        return {Sum(count), Sum(energy)};
    }

    hn::Mask<Floats> Used(size_t v) const {
        return hn::FirstN(d_, std::min(kLanes, taps_ - v * kLanes));
    }

    static constexpr Floats d_{};
    const SmootherBank& bank_;
    const size_t size_, taps_, vectors_;
    Cx *snapshots_, *modes_;  // [vectors][size]
    V* powers_;               // of the taps; while the width is chosen, over the noise
    float* spare_;
    float floor_;
};

void MeasureTaps(const cfloat* period, size_t count, const cfloat* matrix, size_t pitch,
                 cfloat* taps) {
    for (size_t l = 0; l < count; l += kLanes) {
        Cx sum = Cx::Zero();
        for (size_t i = 0; i < count; ++i)
            sum = sum + Cx::Load(matrix + i * pitch + l) * Cx::Set(period[i]);
        StoreUpTo(sum, count - l, taps + l);
    }
}

SmoothingFigures Smooth(const SmootherBank& bank, const cfloat* snapshots, size_t taps,
                        float known_noise, cfloat* terms, float* tap_powers) {
    return Smoothing(bank, snapshots, taps).Run(known_noise, terms, tap_powers);
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(MeasureTaps);
HWY_EXPORT(Smooth);

void measure_taps(const cfloat* period, size_t count, const cfloat* matrix, size_t pitch,
                  cfloat* taps) {
    HWY_DYNAMIC_DISPATCH(MeasureTaps)(period, count, matrix, pitch, taps);
}

SmoothingFigures smooth(const SmootherBank& bank, const cfloat* snapshots, size_t taps,
                        float known_noise, cfloat* terms, float* tap_powers) {
    [[maybe_unused]] const NoDenormals no_denormals;
    return HWY_DYNAMIC_DISPATCH(Smooth)(bank, snapshots, taps, known_noise, terms, tap_powers);
}
}  // namespace gr::otfs
#endif
