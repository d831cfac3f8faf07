// SPDX-License-Identifier: GPL-3.0-or-later
// Both filters work a block at a time on separate planes, so that lanes lie along time.
#include <gnuradio/otfs/burst.h>

#include <algorithm>
#include <cmath>

#include "denormals.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "burst.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

constexpr size_t kBlock = 512, kUnroll = 4;

HWY_INLINE Cx Limit(Cx z, float most_power = 0.999999f) {
    const Floats d;
    const auto power = Norm(z), most = hn::Set(d, most_power);
    if (HWY_LIKELY(hn::AllTrue(d, hn::Le(power, most)))) return z;
    return Scale(z, hn::Sqrt(hn::Div(most, hn::Max(power, most))));
}

void ShapePulses(const cfloat* chips, size_t count, Pulse pulse, cfloat* samples) {
    const Floats d;
    const size_t history = pulse.size / 2 - 1, pitch = history + kBlock;
    thread_local Scratch scratch;
    float *re = scratch.get<float>(2 * pitch), *im = re + pitch;
    for (size_t start = 0; start < count; start += kBlock) {
        const size_t size = std::min(kBlock, count - start), known = std::min(history, start);
        std::fill_n(re, history - known, 0.f), std::fill_n(im, history - known, 0.f);
        Split(chips + start - known, known + size, known + kBlock, re + history - known,
              im + history - known);
        for (size_t i = 0; i < size; i += 2 * kLanes) {
            Cx sums[2][2] = {{Cx::Zero(), Cx::Zero()}, {Cx::Zero(), Cx::Zero()}};
            for (size_t k = 0; k <= history; ++k) {
                for (size_t u = 0; u < 2; ++u) {
                    const size_t at = history + i + u * kLanes - k;
                    const Cx chip = InRegister(Cx::Load(re + at, im + at));
                    for (size_t phase = 0; phase < 2; ++phase) {
                        sums[u][phase] =
                            ScaleAdd(chip, hn::Set(d, pulse.taps[2 * k + phase]), sums[u][phase]);
                    }
                }
            }
            for (size_t u = 0, at = i; u < 2 && at < size; ++u, at += kLanes) {
                const Cx even = Limit(sums[u][0]), odd = Limit(sums[u][1]);
                float spill[4 * kLanes],
                    *out = reinterpret_cast<float*>(samples + 2 * (start + at));
                const bool whole = at + kLanes <= size;
                hn::StoreInterleaved4(even.re, even.im, odd.re, odd.im, d, whole ? out : spill);
                if (!whole) std::copy_n(spill, 4 * (size - at), out);
            }
        }
    }
}

// A real filter treats real and imaginary parts alike, so they stay in pairs. Only the even and
// the odd samples are parted, by moving each pair as one double.
void MatchedFilter(const cfloat* samples, Pulse pulse, cfloat* chips, size_t count) {
    const Floats d;
    [[maybe_unused]] const hn::ScalableTag<double> pairs;
    const size_t reach = pulse.size / 2, pitch = RoundUp(kBlock + reach, kLanes);
    thread_local Scratch scratch;
    cfloat *even = scratch.get<cfloat>(2 * pitch), *odd = even + pitch;
    for (size_t start = 0; start < count; start += kBlock, samples += 2 * kBlock) {
        const size_t size = std::min(kBlock, count - start), needed = size + reach - 1;
        size_t i = 0;
#if HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128
        for (; i + hn::Lanes(pairs) <= needed; i += hn::Lanes(pairs)) {
            const float* from = reinterpret_cast<const float*>(samples + 2 * i);
            const auto low = hn::BitCast(pairs, hn::LoadU(d, from));
            const auto high = hn::BitCast(pairs, hn::LoadU(d, from + kLanes));
            hn::Store(hn::BitCast(d, hn::ConcatEven(pairs, high, low)), d,
                      reinterpret_cast<float*>(even + i));
            hn::Store(hn::BitCast(d, hn::ConcatOdd(pairs, high, low)), d,
                      reinterpret_cast<float*>(odd + i));
        }
#endif
        for (; i < needed; ++i) even[i] = samples[2 * i], odd[i] = samples[2 * i + 1];
        for (; i < pitch; ++i) even[i] = odd[i] = 0;
        float* out = reinterpret_cast<float*>(chips + start);
        constexpr size_t kStride = 2 * kUnroll * kLanes;
        for (size_t at = 0; at < 2 * size; at += kStride) {
            hn::Vec<Floats> sums[2 * kUnroll];
            for (auto& sum : sums) sum = hn::Zero(d);
            for (size_t k = 0; k < pulse.size; ++k) {
                const float* from =
                    reinterpret_cast<const float*>((k % 2 ? odd : even) + k / 2) + at;
                const auto tap = hn::Set(d, pulse.taps[k]);
                for (size_t u = 0; u < 2 * kUnroll; ++u) {
                    sums[u] = hn::MulAdd(hn::LoadU(d, from + u * kLanes), tap, sums[u]);
                }
            }
            float spill[kStride];
            const bool whole = at + kStride <= 2 * size;
            for (size_t u = 0; u < 2 * kUnroll; ++u) {
                hn::StoreU(sums[u], d, (whole ? out + at : spill) + u * kLanes);
            }
            if (!whole) std::copy_n(spill, 2 * size - at, out + at);
        }
    }
}

void Rotate(const cfloat* in, size_t count, cfloat offset, cfloat gain, double cycles,
            cfloat* out) {
    constexpr size_t kRun = 64;  // one table serves every run; the runs' phases are in double
    const cdouble turn = std::polar(1.0, 2 * M_PI * cycles);
    float re[kRun], im[kRun];
    cdouble run_turn = 1, phase = gain;
    for (size_t i = 0; i < kRun; ++i, run_turn *= turn)
        re[i] = run_turn.real(), im[i] = run_turn.imag();
    for (size_t start = 0; start < count; start += kRun, phase *= run_turn) {
        const size_t size = std::min(kRun, count - start);
        const cfloat* from = in + start;
        cfloat* to = out + start;
        size_t i = 0;
        for (; i + kLanes <= size; i += kLanes) {
            const Cx factor = Cx::Load(re + i, im + i) * Cx::Set(cfloat(phase));
            ((Cx::Load(from + i) - Cx::Set(offset)) * factor).Store(to + i);
        }
        for (; i < size; ++i) to[i] = (from[i] - offset) * (cfloat(re[i], im[i]) * cfloat(phase));
    }
}

void AddScaled(const cfloat* values, size_t count, cfloat scale, cfloat* sum) {
    for (size_t i = 0; i < count; i += kLanes) {
        const Cx total = AddProduct(LoadUpTo(sum + i, count - i), LoadUpTo(values + i, count - i),
                                    Cx::Set(scale));
        StoreUpTo(total, count - i, sum + i);
    }
}

void LimitPower(cfloat* values, size_t count, float most) {
    for (size_t i = 0; i < count; i += kLanes) {
        const Cx z = LoadUpTo(values + i, count - i);
        StoreUpTo(Limit(z, most), count - i, values + i);
    }
}

float Kurtosis(const cfloat* values, size_t count) {
    auto energy = hn::Zero(Floats()), squares = energy;
    const size_t size = count / kLanes * kLanes;  // the last few do not matter
    for (size_t i = 0; i < size; i += kLanes) {
        const auto power = Norm(Cx::Load(values + i));
        energy = hn::Add(energy, power), squares = hn::MulAdd(power, power, squares);
    }
    const double total = Sum(energy);
    return total < 1e30 ? size * double(Sum(squares)) / (total * total + 1e-70) : INFINITY;
}

cfloat InnerProduct(const cfloat* a, const cfloat* b, size_t count) {
    Cx sum = Cx::Zero();
    size_t i = 0;
    for (; i + kLanes <= count; i += kLanes)
        sum = AddProductConj(sum, Cx::Load(a + i), Cx::Load(b + i));
    cfloat total = i ? Sum(sum) : 0;
    for (; i < count; ++i) total += a[i] * std::conj(b[i]);
    return total;
}

Moments FindMoments(const cfloat* values, size_t count) {
    Cx sum = Cx::Zero();
    auto energy = hn::Zero(Floats());
    for (size_t i = 0; i < count; i += kLanes) {
        const Cx z = LoadUpTo(values + i, count - i);
        sum = sum + z, energy = hn::Add(energy, Norm(z));
    }
    return {Sum(sum), Sum(energy)};
}

Level MeasureLevel(const cfloat* samples, size_t count) {
    const Floats d;
    const float* parts = reinterpret_cast<const float*>(samples);
    const size_t size = 2 * count / (2 * kLanes) * (2 * kLanes);  // the last few do not matter
    auto largest = hn::Zero(d), sum = hn::Zero(d), near = hn::Zero(d);
    for (size_t i = 0; i < size; i += 2 * kLanes) {
        const Cx two = Cx::Load(parts + i, parts + i + kLanes);
        largest = hn::Max(largest, hn::Max(hn::Abs(two.re), hn::Abs(two.im)));
        sum = hn::Add(sum, Norm(two));
    }
    const float peak = hn::GetLane(hn::MaxOfLanes(d, largest));
    const auto mark = [&](size_t i) HWY_ATTR {
        return hn::IfThenElseZero(hn::Gt(hn::Abs(hn::LoadU(d, parts + i)), hn::Set(d, 0.9f * peak)),
                                  hn::Set(d, 1.f));
    };
    for (size_t i = 0; i < size; i += 2 * kLanes)
        near = hn::Add(near, hn::Add(mark(i), mark(i + kLanes)));
    const float scale = 1.f / std::max<size_t>(size, 1);
    return {2 * Sum(sum) * scale, peak, Sum(near) * scale};
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(ShapePulses);
HWY_EXPORT(MatchedFilter);
HWY_EXPORT(Rotate);
HWY_EXPORT(AddScaled);
HWY_EXPORT(LimitPower);
HWY_EXPORT(Kurtosis);
HWY_EXPORT(InnerProduct);
HWY_EXPORT(FindMoments);
HWY_EXPORT(MeasureLevel);

void shape_pulses(const cfloat* chips, size_t count, Pulse pulse, cfloat* samples) {
    HWY_DYNAMIC_DISPATCH(ShapePulses)(chips, count, pulse, samples);
}

void matched_filter(const cfloat* samples, Pulse pulse, cfloat* chips, size_t count) {
    [[maybe_unused]] const NoDenormals no_denormals;
    HWY_DYNAMIC_DISPATCH(MatchedFilter)(samples, pulse, chips, count);
}

void rotate(const cfloat* in, size_t count, cfloat offset, cfloat gain, double cycles,
            cfloat* out) {
    HWY_DYNAMIC_DISPATCH(Rotate)(in, count, offset, gain, cycles, out);
}

void add_scaled(const cfloat* values, size_t count, cfloat scale, cfloat* sum) {
    HWY_DYNAMIC_DISPATCH(AddScaled)(values, count, scale, sum);
}

void limit_power(cfloat* values, size_t count, float most) {
    HWY_DYNAMIC_DISPATCH(LimitPower)(values, count, most);
}

float kurtosis(const cfloat* values, size_t count) {
    return HWY_DYNAMIC_DISPATCH(Kurtosis)(values, count);
}

cfloat inner_product(const cfloat* a, const cfloat* b, size_t count) {
    return HWY_DYNAMIC_DISPATCH(InnerProduct)(a, b, count);
}

float variance(const cfloat* values, size_t count) {
    const auto [sum, energy] = moments(values, count);
    return std::max(energy - std::norm(sum) / count, 0.f) / count;
}

Moments moments(const cfloat* values, size_t count) {
    return HWY_DYNAMIC_DISPATCH(FindMoments)(values, count);
}

Level measure_level(const cfloat* samples, size_t count) {
    return HWY_DYNAMIC_DISPATCH(MeasureLevel)(samples, count);
}
}  // namespace gr::otfs
#endif
