// SPDX-License-Identifier: GPL-3.0-or-later
// Each axis of a square constellation carries m bits on the levels +-1, +-3, ... With s = 1 - 2b,
// the level is s0 (2^(m-1) - s1 (2^(m-2) - ...)). The axes are alike, so most loops here run over
// real and imaginary parts without telling them apart.
#include <gnuradio/otfs/qam.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "qam.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Vector = hn::Vec<Floats>;
constexpr Floats d;
constexpr size_t kLanes = hn::MaxLanes(d);

// Symbols are worked on in tiles on the stack, padded to whole vectors.
constexpr size_t kTile = 256;
// These bounds keep every product finite.
constexpr float kMaxAmplitude = 1e6f;
constexpr float kMinNoiseVar = 1e-12f;
constexpr float kCertainLlr = 40.0f;

size_t AxisBits(size_t bits) { return (bits + 1) / 2; }

// The amplitude of level 1.
float LevelUnit(size_t bits) { return std::sqrt(1.5f / ((1 << 2 * AxisBits(bits)) - 1)); }

void Pad(float* tile, size_t count) {
    for (size_t i = count; i % kLanes; ++i) tile[i] = 0;
}

// Copies the parts of the symbols to a tile. BPSK is projected on its diagonal, and is then
// QPSK with both bits equal.
void LoadParts(size_t bits, const cfloat* symbols, size_t count, float* HWY_RESTRICT parts) {
    std::memcpy(parts, symbols, count * sizeof(cfloat));
    if (bits == 1) {
        for (size_t i = 0; i < 2 * count; i += 2) {
            parts[i] = parts[i + 1] = 0.5f * parts[i] + 0.5f * parts[i + 1];
        }
    }
    Pad(parts, 2 * count);
}

HWY_INLINE Vector Bounded(Vector x) {
    const Vector limit = hn::Set(d, kMaxAmplitude);
    return hn::Clamp(hn::IfThenElseZero(hn::IsFinite(x), x), hn::Neg(limit), limit);
}

// Writes scale / noise_var for each part, or zero where the variance is unusable.
void LoadWeights(const float* noise_var, size_t count, float scale, float* HWY_RESTRICT weights) {
    HWY_ALIGN float tile[kTile];
    std::copy_n(noise_var, count, tile);
    Pad(tile, count);
    for (size_t i = 0; i < count; i += kLanes) {
        const Vector variance = hn::Load(d, tile + i);
        const Vector ratio =
            hn::Div(hn::Set(d, scale), hn::Max(variance, hn::Set(d, kMinNoiseVar)));
        const Vector weight = hn::IfThenElseZero(hn::Ge(variance, hn::Zero(d)), ratio);
        hn::StoreInterleaved2(weight, weight, d, weights + 2 * i);
    }
}

// Folding the axis at a bit's boundary gives the coordinate u of the next bit. The nearest level
// on u's side is 2h + 1 and on the other side -1, so the squared distances differ by
// 4 (h + 1) (|u| - h). The weights hold the 4.
template <size_t kAxisBits>
void DemapTile(const float* parts, const float* weights, size_t count, float unit,
               float* HWY_RESTRICT llrs) {
    HWY_ALIGN float planes[kAxisBits][2 * kTile];
    for (size_t i = 0; i < 2 * count; i += kLanes) {
        const Vector part = hn::Load(d, parts + i);
        const Vector weight = hn::IfThenElseZero(hn::IsFinite(part), hn::Load(d, weights + i));
        Vector u = hn::Mul(Bounded(part), hn::Set(d, 1 / unit));
        for (size_t bit = 0; bit + 1 < kAxisBits; ++bit) {
            const float levels = 1 << (kAxisBits - 1 - bit);
            const Vector size = hn::Abs(u);
            const Vector h =
                hn::Floor(hn::Min(hn::Mul(size, hn::Set(d, 0.5f)), hn::Set(d, levels - 1)));
            const Vector gap = hn::Mul(hn::Add(h, hn::Set(d, 1.0f)), hn::Sub(size, h));
            hn::Store(hn::Mul(hn::CopySignToAbs(gap, u), weight), d, planes[bit] + i);
            u = hn::Sub(hn::Set(d, levels), size);
        }
        hn::Store(hn::Mul(u, weight), d, planes[kAxisBits - 1] + i);
    }
    for (size_t i = 0; i < count; ++i) {
        for (size_t bit = 0; bit < kAxisBits; ++bit) {
            std::memcpy(llrs + 2 * (i * kAxisBits + bit), planes[bit] + 2 * i, 2 * sizeof(float));
        }
    }
}

void DemapBpskTile(const float* parts, const float* weights, size_t count, float unit,
                   float* HWY_RESTRICT llrs) {
    float both[2 * kTile];
    DemapTile<1>(parts, weights, count, unit, both);
    for (size_t i = 0; i < count; ++i) llrs[i] = both[2 * i] + both[2 * i + 1];
}

// planes[bit] gets that bit's LLR for each part.
void LoadPlanes(size_t bits, const float* llrs, size_t count, float (*planes)[2 * kTile]) {
    for (size_t bit = 0; bit < AxisBits(bits); ++bit) {
        if (bits == 1) {
            for (size_t i = 0; i < count; ++i) planes[0][2 * i] = planes[0][2 * i + 1] = llrs[i];
        } else {
            for (size_t i = 0; i < count; ++i) {
                std::memcpy(planes[bit] + 2 * i, llrs + i * bits + 2 * bit, 2 * sizeof(float));
            }
        }
        Pad(planes[bit], 2 * count);
    }
}

// Multiplies a random level by an independent sign with the given LLR.
HWY_INLINE void ApplySoftSign(Vector llr, Vector& mean, Vector& variance) {
    const Vector one = hn::Set(d, 1.0f);
    const Vector size = hn::IfThenZeroElse(hn::IsNaN(llr), hn::Abs(llr));
    const Vector odds = hn::Exp(d, hn::Neg(hn::Min(size, hn::Set(d, kCertainLlr))));
    const Vector likely = hn::Div(one, hn::Add(one, odds));
    const Vector sign_variance = hn::Mul(hn::Mul(hn::Set(d, 4.0f), odds), hn::Mul(likely, likely));
    variance = hn::MulAdd(sign_variance, hn::Mul(mean, mean), variance);
    mean = hn::Mul(mean, hn::CopySign(hn::Mul(hn::Sub(one, odds), likely), llr));
}

// Replaces each part by that of the nearest point.
void DecideTile(size_t bits, size_t count, float* parts) {
    const float unit = LevelUnit(bits);
    const Vector top = hn::Set(d, (1 << (AxisBits(bits) - 1)) - 1.0f);
    for (size_t i = 0; i < 2 * count; i += kLanes) {
        const Vector part = Bounded(hn::Load(d, parts + i));
        const Vector h = hn::Floor(hn::Min(hn::Mul(hn::Abs(part), hn::Set(d, 0.5f / unit)), top));
        const Vector level = hn::MulAdd(h, hn::Set(d, 2.0f), hn::Set(d, 1.0f));
        hn::Store(hn::CopySignToAbs(hn::Mul(level, hn::Set(d, unit)), part), d, parts + i);
    }
}
}  // namespace

void QamSoftBits(size_t bits, const cfloat* symbols, size_t count, const float* noise_var,
                 bool per_symbol, float* llrs) {
    constexpr decltype(&DemapBpskTile) kDemap[] = {DemapBpskTile, DemapTile<1>, DemapTile<2>,
                                                   DemapTile<3>, DemapTile<4>};
    const float unit = LevelUnit(bits), scale = 4 * unit * unit;
    HWY_ALIGN float parts[2 * kTile], weights[2 * kTile];
    if (!per_symbol) {
        LoadWeights(noise_var, 1, scale, weights);
        std::fill_n(weights, 2 * kTile, float{weights[0]});
    }
    for (size_t start = 0; start < count; start += kTile) {
        const size_t length = std::min(kTile, count - start);
        if (per_symbol) LoadWeights(noise_var + start, length, scale, weights);
        LoadParts(bits, symbols + start, length, parts);
        kDemap[bits / 2](parts, weights, length, unit, llrs + start * bits);
    }
}

void QamSoftSymbols(size_t bits, const float* llrs, size_t count, cfloat* means, float* variances) {
    const size_t axis_bits = AxisBits(bits);
    const float unit = LevelUnit(bits);
    HWY_ALIGN float planes[4][2 * kTile], parts[2 * kTile], spreads[2 * kTile];
    for (size_t start = 0; start < count; start += kTile) {
        const size_t length = std::min(kTile, count - start);
        LoadPlanes(bits, llrs + start * bits, length, planes);
        for (size_t i = 0; i < 2 * length; i += kLanes) {
            Vector mean = hn::Zero(d), variance = hn::Zero(d);
            for (size_t k = 0; k < axis_bits; ++k) {
                mean = hn::Sub(hn::Set(d, unit * (1 << k)), mean);
                ApplySoftSign(hn::Load(d, planes[axis_bits - 1 - k] + i), mean, variance);
            }
            hn::Store(mean, d, parts + i);
            hn::Store(variance, d, spreads + i);
        }
        std::copy_n(parts, 2 * length, reinterpret_cast<float*>(means + start));
        for (size_t i = 0; i < length; ++i) {
            variances[start + i] = spreads[2 * i] + spreads[2 * i + 1];
        }
    }
}

void QamNearest(size_t bits, const cfloat* symbols, size_t count, cfloat* decisions) {
    HWY_ALIGN float parts[2 * kTile];
    for (size_t start = 0; start < count; start += kTile) {
        const size_t length = std::min(kTile, count - start);
        LoadParts(bits, symbols + start, length, parts);
        DecideTile(bits, length, parts);
        std::copy_n(parts, 2 * length, reinterpret_cast<float*>(decisions + start));
    }
}

double QamErrorEnergy(size_t bits, const cfloat* symbols, size_t count) {
    HWY_ALIGN float parts[2 * kTile], decided[2 * kTile];
    double energy = 0;
    for (size_t start = 0; start < count; start += kTile) {
        const size_t length = std::min(kTile, count - start);
        LoadParts(bits, symbols + start, length, decided);
        DecideTile(bits, length, decided);
        Pad(decided, 2 * length);
        LoadParts(2, symbols + start, length, parts);
        Vector sum = hn::Zero(d);
        for (size_t i = 0; i < 2 * length; i += kLanes) {
            const Vector error = hn::Sub(Bounded(hn::Load(d, parts + i)), hn::Load(d, decided + i));
            sum = hn::MulAdd(error, error, sum);
        }
        energy += hn::GetLane(hn::SumOfLanes(d, sum));
    }
    return energy;
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(QamSoftBits);
HWY_EXPORT(QamSoftSymbols);
HWY_EXPORT(QamNearest);
HWY_EXPORT(QamErrorEnergy);

namespace {
// One multiplication gathers the low bits of a symbol's bytes into the index of its point.
template <size_t kBits>
bool map_symbols(const cfloat* points, const uint8_t* bits, size_t count, cfloat* symbols) {
    constexpr uint64_t kLowBits = 0x0101010101010101;
    constexpr bool kLittleEndian = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
    constexpr uint64_t kGather = kLittleEndian ? 0x8040201008040201 : 0x0102040810204080;
    uint64_t seen = 0;
    const auto map_one = [&](size_t i, size_t readable) {
        uint64_t word = 0;
        std::memcpy(&word, bits + i * kBits, readable);
        seen |= word;
        std::memcpy(symbols + i, points + ((word & kLowBits) * kGather >> (64 - kBits)), 8);
    };
    size_t i = 0;
    for (; i + 8 <= count; ++i) map_one(i, 8);
    for (; i < count; ++i) map_one(i, kBits);
    return !(seen & ~kLowBits);
}
}  // namespace

Qam::Qam(size_t bits_per_symbol) : bits_(bits_per_symbol) {
    if (bits_ != 1 && (bits_ == 0 || bits_ > 8 || bits_ % 2)) {
        throw std::invalid_argument("bits_per_symbol must be 1, 2, 4, 6 or 8");
    }
    const size_t axis_bits = (bits_ + 1) / 2;
    const float unit = std::sqrt(1.5f / ((1 << 2 * axis_bits) - 1));
    const auto part = [&](size_t label) {
        int level = 0;
        for (size_t k = 0; k < axis_bits; ++k) {
            level = ((1 << k) - level) * (label >> 2 * k & 1 ? -1 : 1);
        }
        return level * unit;
    };
    for (size_t label = 0; label < size_t{1} << bits_; ++label) {
        points_.emplace_back(part(bits_ == 1 ? label : label >> 1), part(label));
    }
}

bool Qam::map(const uint8_t* bits, size_t count, cfloat* symbols) const {
    constexpr decltype(&map_symbols<1>) kMap[] = {map_symbols<1>, map_symbols<2>, map_symbols<4>,
                                                  map_symbols<6>, map_symbols<8>};
    return kMap[bits_ / 2](points_.data(), bits, count, symbols);
}

void Qam::soft_bits(const cfloat* symbols, size_t count, const float* noise_var, bool per_symbol,
                    float* llrs) const {
    HWY_DYNAMIC_DISPATCH(QamSoftBits)(bits_, symbols, count, noise_var, per_symbol, llrs);
}

void Qam::soft_symbols(const float* llrs, size_t count, cfloat* mean, float* variance) const {
    HWY_DYNAMIC_DISPATCH(QamSoftSymbols)(bits_, llrs, count, mean, variance);
}

void Qam::nearest(const cfloat* symbols, size_t count, cfloat* decisions) const {
    HWY_DYNAMIC_DISPATCH(QamNearest)(bits_, symbols, count, decisions);
}

float Qam::error_power(const cfloat* symbols, size_t count) const {
    return count ? HWY_DYNAMIC_DISPATCH(QamErrorEnergy)(bits_, symbols, count) / count : 0;
}

}  // namespace gr::otfs
#endif
