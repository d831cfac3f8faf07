// SPDX-License-Identifier: GPL-3.0-or-later
// Lanes lie along time. Each tap's series is summed in registers, and then meets the input.
#include <gnuradio/otfs/channel.h>

#include <algorithm>
#include <utility>

#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

constexpr size_t kUnroll = 4;
// Vectors of output at once: with their taps they must fit the registers, of which there may be 16.
constexpr size_t kVectors = HWY_ARCH_X86 && HWY_TARGET > HWY_AVX3 ? 2 : 4;
constexpr size_t kBlock = kVectors * kLanes;

// The delays of a segment whose series is not zero. Returns how many.
size_t FindUsedTaps(const TapSeries& h, const cfloat* terms, size_t* used) {
    size_t count = 0;
    for (size_t l = 0; l < h.taps; ++l) {
        size_t q = 0;
        while (q < h.order && terms[q * h.taps + l] == cfloat{}) ++q;
        if (q < h.order) used[count++] = l;
    }
    return count;
}

// Adds one tap, whose series starts at `terms`, for kBlock samples of the input `re` and `im`.
HWY_INLINE void AddTap(const TapSeries& h, const cfloat* terms, const float* basis, size_t pitch,
                       const float* re, const float* im, Cx (&sums)[kVectors]) {
    Cx taps[kVectors];
    for (Cx& tap : taps) tap = Cx::Set(terms[0]);
    for (size_t q = 1; q < h.order; ++q) {
        const Cx term = Cx::Set(terms[q * h.taps]);
        for (size_t u = 0; u < kVectors; ++u) {
            const auto weight = InRegister(hn::LoadU(Floats(), basis + q * pitch + u * kLanes));
            taps[u] = ScaleAdd(term, weight, taps[u]);
        }
    }
    for (size_t u = 0; u < kVectors; ++u) {
        const Cx input = InRegister(Cx::Load(re + u * kLanes, im + u * kLanes));
        sums[u] = AddProduct(sums[u], taps[u], input);
    }
}

void ApplyChannel(const TapSeries& h, const cfloat* in, size_t in_stride, cfloat* out) {
    const size_t history = h.taps - 1, pitch = RoundUp(h.segment_len, kBlock);
    const size_t padded = history + h.length + kBlock;
    thread_local Scratch scratch, delays;
    size_t* used = delays.get<size_t>(h.taps);
    float* basis = scratch.get<float>(h.order * pitch + 2 * padded);
    float *re = basis + h.order * pitch, *im = re + padded;
    std::fill_n(basis, h.order * pitch, 0.f);
    for (size_t q = 0; q < h.order; ++q) {
        std::copy_n(h.basis + q * h.segment_len, h.segment_len, basis + q * pitch);
    }
    for (size_t span = 0; span < h.spans; ++span, in += in_stride, out += h.length) {
        Split(in, history + h.length, padded, re, im);
        for (size_t start = 0; start < h.length; start += h.segment_len) {
            const cfloat* terms = h.segment(span, start / h.segment_len);
            const size_t count = FindUsedTaps(h, terms, used);
            const size_t end = std::min(start + h.segment_len, h.length);
            for (size_t t = start; t < end; t += kBlock) {
                Cx sums[kVectors];
                for (Cx& sum : sums) sum = Cx::Zero();
                for (size_t i = 0; i < count; ++i) {
                    const size_t l = used[i], from = history + t - l;
                    AddTap(h, terms + l, basis + t - start, pitch, re + from, im + from, sums);
                }
                for (size_t u = 0, at = t; u < kVectors && at < end; ++u, at += kLanes) {
                    StoreUpTo(sums[u], end - at, out + at);
                }
            }
        }
    }
}

void CorrelateHalves(const cfloat* heard, const cfloat* sent, size_t length, size_t taps,
                     cfloat* out) {
    const size_t lags = RoundUp(taps, kUnroll), pitch = lags + length + kLanes;
    thread_local Scratch scratch;
    float *re = scratch.get<float>(4 * pitch) + lags, *im = re + pitch;
    float *half_re = im + pitch - lags, *half_im = half_re + pitch;
    Split(sent, length, length + kLanes, re, im);
    for (size_t l = 1; l <= lags; ++l) {
        const cfloat wrapped = l <= length ? sent[length - l] : 0;
        *(re - l) = wrapped.real(), *(im - l) = wrapped.imag();
    }
    for (const auto& [first, end] : {std::pair(size_t{0}, length / 2), {length / 2, length}}) {
        const size_t size = RoundUp(end - first, kLanes);
        Split(heard + first, end - first, size, half_re, half_im);
        for (size_t l = 0; l < taps; l += kUnroll) {
            Cx sums[kUnroll];
            for (Cx& sum : sums) sum = Cx::Zero();
            for (size_t t = 0; t < size; t += kLanes) {
                const Cx value = InRegister(Cx::Load(half_re + t, half_im + t));
                for (size_t u = 0; u < kUnroll; ++u)
                    sums[u] = AddProductConj(
                        sums[u], value, Cx::Load(re + first + t - l - u, im + first + t - l - u));
            }
            for (size_t u = 0; u < kUnroll && l + u < taps; ++u) out[l + u] = Sum(sums[u]);
        }
        out += taps;
    }
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(ApplyChannel);
HWY_EXPORT(CorrelateHalves);

void correlate_halves(const cfloat* heard, const cfloat* sent, size_t length, size_t taps,
                      cfloat* out) {
    HWY_DYNAMIC_DISPATCH(CorrelateHalves)(heard, sent, length, taps, out);
}

void apply_channel(const TapSeries& channel, const cfloat* in, size_t in_stride, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(ApplyChannel)(channel, in, in_stride, out);
}
}  // namespace gr::otfs
#endif
