// SPDX-License-Identifier: GPL-3.0-or-later
// Vector lanes lie along the delay axis, so nothing is transposed. N = A * B is done in two passes
// through a tile that stays in the first-level cache: few rows are open at a time, which matters
// because rows a power of two apart compete for one cache set.
#include <gnuradio/otfs/modem.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "fft.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "modem.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "butterflies-inl.h"

#ifndef OTFS_MODEM_ONCE
#define OTFS_MODEM_ONCE
namespace gr::otfs {
constexpr size_t kMaxRadix = 16, kTileValues = 2048;

// One frame's row DFTs. An inverse DFT is a forward one that takes its rows in reverse order.
struct RowJob {
    const cfloat* in;
    cfloat* out;
    size_t in_stride, out_stride, rows, width;
    const float* window;  // may be null
    bool inverse;

    size_t source(size_t n) const { return inverse && n ? rows - n : n; }
    const cfloat* row(size_t n) const { return in + source(n) * in_stride; }
    float weight(size_t n) const { return window ? window[source(n)] * scale : scale; }
    float scale = static_cast<float>(1 / std::sqrt(static_cast<double>(rows)));
};
}  // namespace gr::otfs
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {
#if HWY_TARGET == HWY_SCALAR
bool TunedRows(const RowJob&, size_t, const cfloat*) { return false; }
#else
namespace hn = hwy::HWY_NAMESPACE;
using D = hn::ScalableTag<float>;
constexpr size_t kStep = hn::MaxLanes(D()) / 2;

// Complex numbers as they lie in memory: real, imaginary, real, ...
struct Pairs {
    hn::Vec<D> v;
#if HWY_ARCH_ARM  // GCC cannot inline a NEON vector's constructor into an implicit one
    HWY_INLINE Pairs() {}
    HWY_INLINE Pairs(hn::Vec<D> values) : v(values) {}
#endif
};
HWY_INLINE Pairs operator+(Pairs a, Pairs b) { return {hn::Add(a.v, b.v)}; }
HWY_INLINE Pairs operator-(Pairs a, Pairs b) { return {hn::Sub(a.v, b.v)}; }
HWY_INLINE Pairs Scale(Pairs a, float s) { return {hn::Mul(a.v, hn::Set(D(), s))}; }
HWY_INLINE Pairs ScaleAdd(Pairs a, float s, Pairs sum) {
    return {hn::MulAdd(a.v, hn::Set(D(), s), sum.v)};
}
HWY_INLINE hn::Vec<D> Alternate(float even, float odd) {
    return hn::OddEven(hn::Set(D(), odd), hn::Set(D(), even));
}
HWY_INLINE Pairs MinusJ(Pairs a) { return {hn::Xor(hn::Shuffle2301(a.v), Alternate(0.f, -0.f))}; }
HWY_INLINE Pairs Rotate(Pairs a, float re, float im) {
    return {hn::MulAdd(hn::Shuffle2301(a.v), Alternate(-im, im), Scale(a, re).v)};
}

// Radix-R DFTs across R rows, each first multiplied by its factor. `width` is at least kStep.
template <int R, class Factor>
HWY_INLINE void Pass(const cfloat* const* in, const Factor* factors, cfloat* out, size_t out_stride,
                     size_t width) {
    const float* rows[R];
    Factor by[R];
    std::copy_n(factors, R, by);
    for (int r = 0; r < R; ++r) rows[r] = reinterpret_cast<const float*>(in[r]);
    for (size_t next = 0; next < width; next += kStep) {
        const size_t k = std::min(next, width - kStep);  // the last step overlaps
        Pairs x[R];
#pragma GCC unroll 16
        for (int r = 0; r < R; ++r) {
            x[r] = {hn::LoadU(D(), rows[r] + 2 * k)};
            if constexpr (std::is_same_v<Factor, float>) {
                x[r] = Scale(x[r], by[r]);
            } else if (r > 0) {
                x[r] = Rotate(x[r], by[r].real(), by[r].imag());
            }
        }
        Dft(x);
#pragma GCC unroll 16
        for (int r = 0; r < R; ++r) {
            hn::StoreU(x[r].v, D(), reinterpret_cast<float*>(out + r * out_stride + k));
        }
    }
}

template <class Factor, int R = 1>
HWY_INLINE void PassOfRadix(size_t radix, const cfloat* const* in, const Factor* factors,
                            cfloat* out, size_t out_stride, size_t width) {
    if (radix == R) return Pass<R>(in, factors, out, out_stride, width);
    if constexpr (R < kMaxRadix) {
        PassOfRadix<Factor, R + 1>(radix, in, factors, out, out_stride, width);
    }
}

template <class Factor>
HWY_NOINLINE void AnyPass(size_t radix, const cfloat* const* in, const Factor* factors, cfloat* out,
                          size_t out_stride, size_t width) {
    PassOfRadix(radix, in, factors, out, out_stride, width);
}

bool TunedRows(const RowJob& job, size_t A, const cfloat* twiddles) {
    if (job.width < kStep) return false;
    const size_t B = job.rows / A;
    const size_t tile_width =
        B == 1 ? job.width : std::max<size_t>(32, kTileValues / job.rows / 8 * 8);
    const size_t pitch = tile_width + 8;
    thread_local Scratch scratch;
    cfloat* tile = B == 1 ? nullptr : scratch.get<cfloat>(job.rows * pitch);
    const cfloat* rows[kMaxRadix];
    float weights[kMaxRadix];
    for (size_t next = 0; next < job.width; next += tile_width) {
        const size_t k = std::min(next, job.width - kStep);
        const size_t width = std::min(tile_width, job.width - k);
        for (size_t b = 0; b < B; ++b) {
            for (size_t a = 0; a < A; ++a) {
                rows[a] = job.row(a * B + b) + k;
                weights[a] = job.weight(a * B + b);
            }
            if (B == 1) {
                AnyPass(A, rows, weights, job.out, job.out_stride, width);
                return true;
            }
            AnyPass(A, rows, weights, tile + b * A * pitch, pitch, width);
        }
        for (size_t a = 0; a < A; ++a) {
            for (size_t b = 0; b < B; ++b) rows[b] = tile + (b * A + a) * pitch;
            AnyPass(B, rows, twiddles + a * B, job.out + a * job.out_stride + k, A * job.out_stride,
                    width);
        }
    }
    return true;
}
#endif
}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(TunedRows);

namespace {
void fftw_rows(const RowJob& job) {
    const size_t batch = job.width < 16 ? job.width : 16;
    const Fft fft(job.rows, false, batch);
    thread_local Scratch before, after;
    cfloat *in = before.get<cfloat>(job.rows * batch), *out = after.get<cfloat>(job.rows * batch);
    for (size_t next = 0; next < job.width; next += batch) {
        const size_t k = std::min(next, job.width - batch);
        for (size_t n = 0; n < job.rows; ++n) {
            const cfloat* row = job.row(n) + k;
            const float weight = job.weight(n);
            for (size_t i = 0; i < batch; ++i) in[n * batch + i] = row[i] * weight;
        }
        fft(in, out);
        for (size_t n = 0; n < job.rows; ++n) {
            std::copy_n(out + n * batch, batch, job.out + n * job.out_stride + k);
        }
    }
}

// The radix of the first pass, or 0 if `n` is no product of two radices.
size_t choose_radix(size_t n, size_t width) {
    if (n <= 8 || (n < kMaxRadix && width % 512)) return n;
    for (size_t a : {8, 7, 6, 5, 4, 3, 9, 10, 11, 12, 13, 14, 15, 16, 2}) {
        if (n % a == 0 && n / a <= kMaxRadix) return a;
    }
    return 0;
}
}  // namespace

Modem::Modem(const FrameShape& shape) : shape_(shape) {
    const size_t M = shape.delay_bins, N = shape.doppler_bins, limit = size_t{1} << 26;
    if (M == 0 || N == 0 || M > limit || N > limit || shape.stride > limit ||
        shape.first > (shape.stride == M ? M * N : M) ||
        (shape.stride != M && shape.stride != M + shape.first) ||
        shape.first + (N - 1) * shape.stride + M > shape.frame_len) {
        throw std::invalid_argument("the symbols do not fit in the frame");
    }
    first_radix_ = choose_radix(N, M);
    for (size_t a = 0; a < first_radix_; ++a) {
        for (size_t b = 0; b < N / first_radix_; ++b) {
            twiddles_.emplace_back(std::polar(1.0, -2 * M_PI * a * b / N));
        }
    }
}

void Modem::transform_rows(const cfloat* in, size_t in_stride, const float* window, cfloat* out,
                           size_t out_stride, bool inverse) const {
    const RowJob job{in,     out,    in_stride, out_stride, shape_.doppler_bins, shape_.delay_bins,
                     window, inverse};
    if (first_radix_ && HWY_DYNAMIC_DISPATCH(TunedRows)(job, first_radix_, twiddles_.data()))
        return;
    fftw_rows(job);
}

void Modem::modulate(const cfloat* frames, cfloat* samples, size_t count) const {
    const auto [M, N, first, stride, frame_len] = shape_;
    const size_t end = first + (N - 1) * stride + M;
    for (size_t i = 0; i < count; ++i, frames += M * N, samples += frame_len) {
        transform_rows(frames, M, nullptr, samples + first, stride, true);
        if (stride > M) {
            for (size_t n = 0; n < N; ++n) {
                std::copy_n(samples + n * stride + M, first, samples + n * stride);
            }
        } else {
            std::copy_n(samples + end - first, first, samples);
        }
        std::fill(samples + end, samples + frame_len, cfloat{});
    }
}

void Modem::demodulate(const cfloat* samples, const float* window, cfloat* frames,
                       size_t count) const {
    const auto [M, N, first, stride, frame_len] = shape_;
    for (size_t i = 0; i < count; ++i) {
        transform_rows(samples + i * frame_len + first, stride, window, frames + i * M * N, M,
                       false);
    }
}

}  // namespace gr::otfs
#endif
