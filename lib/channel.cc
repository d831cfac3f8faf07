// SPDX-License-Identifier: GPL-3.0-or-later
// Lanes lie along time. Each term of the series is a plain filter, weighted by its basis function.
#include <gnuradio/otfs/channel.h>

#include <algorithm>

#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

constexpr size_t kUnroll = 4, kBlock = kUnroll * kLanes;

// Adds one term for kBlock samples. `re` and `im` point at the newest input of the first.
HWY_INLINE void AddTerm(const cfloat* filter, size_t taps, const float* weights, const float* re,
                        const float* im, Cx (&sums)[kUnroll]) {
    Cx terms[kUnroll];
    for (Cx& term : terms) term = Cx::Zero();
    for (size_t l = 0; l < taps; ++l) {
        if (filter[l] == cfloat{}) continue;
        const Cx tap = Cx::Set(filter[l]);
        for (size_t u = 0; u < kUnroll; ++u) {
            terms[u] =
                AddProduct(terms[u], tap, Cx::Load(re + u * kLanes - l, im + u * kLanes - l));
        }
    }
    for (size_t u = 0; u < kUnroll; ++u) {
        sums[u] = ScaleAdd(terms[u], hn::LoadU(Floats(), weights + u * kLanes), sums[u]);
    }
}

void ApplyChannel(const TapSeries& h, const cfloat* in, size_t in_stride, cfloat* out) {
    const size_t history = h.taps - 1, pitch = RoundUp(h.segment_len, kBlock);
    const size_t padded = history + h.length + kBlock;
    thread_local Scratch scratch;
    float* basis = scratch.get<float>(h.order * pitch + 2 * padded);
    float *re = basis + h.order * pitch, *im = re + padded;
    std::fill_n(basis, h.order * pitch, 0.f);
    for (size_t q = 0; q < h.order; ++q) {
        std::copy_n(h.basis + q * h.segment_len, h.segment_len, basis + q * pitch);
    }
    for (size_t span = 0; span < h.spans; ++span, in += in_stride, out += h.length) {
        Split(in, history + h.length, padded, re, im);
        for (size_t start = 0; start < h.length; start += h.segment_len) {
            const cfloat* filters = h.segment(span, start / h.segment_len);
            const size_t end = std::min(start + h.segment_len, h.length);
            for (size_t t = start; t < end; t += kBlock) {
                Cx sums[kUnroll];
                for (Cx& sum : sums) sum = Cx::Zero();
                for (size_t q = 0; q < h.order; ++q) {
                    AddTerm(filters + q * h.taps, h.taps, basis + q * pitch + t - start,
                            re + history + t, im + history + t, sums);
                }
                for (size_t u = 0, at = t; u < kUnroll && at < end; ++u, at += kLanes) {
                    StoreUpTo(sums[u], end - at, out + at);
                }
            }
        }
    }
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(ApplyChannel);

void apply_channel(const TapSeries& channel, const cfloat* in, size_t in_stride, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(ApplyChannel)(channel, in, in_stride, out);
}
}  // namespace gr::otfs
#endif
