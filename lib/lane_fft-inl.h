// SPDX-License-Identifier: GPL-3.0-or-later
// Unscaled FFTs in place, one in each lane. The spectrum is left in digit-reversed order, which
// costs nothing when all that happens to it is multiplication by other such spectra.
//
// A transform is one outer pass over the whole array, and inner passes within blocks that fit in
// the first-level cache. Callers do their own work on a block while it is there.
#if defined(OTFS_LANE_FFT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_LANE_FFT_INL_H
#undef OTFS_LANE_FFT_INL_H
#else
#define OTFS_LANE_FFT_INL_H
#endif

#include <cmath>
#include <vector>

#include "butterflies-inl.h"
#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

HWY_INLINE Cx Scale(Cx a, float s) { return Scale(a, hn::Set(Floats(), s)); }
HWY_INLINE Cx ScaleAdd(Cx a, float s, Cx sum) { return ScaleAdd(a, hn::Set(Floats(), s), sum); }
HWY_INLINE Cx MinusJ(Cx a) { return {a.im, hn::Neg(a.re)}; }
HWY_INLINE Cx Rotate(Cx a, float re, float im) { return a * Cx::Set({re, im}); }

class LaneFft {
public:
    // Keeps the tables if the size is unchanged. It is at least 2, with no prime factor above 13.
    void Resize(size_t size) {
        if (size == size_) return;
        size_ = size;
        stages_.clear();
        for (size_t radix : {8, 4, 2, 3, 5, 7, 11, 13}) {
            for (; size % radix == 0; size /= radix) {
                Stage& stage = stages_.emplace_back(Stage{radix, size / radix, {}});
                for (size_t k = 0; k < stage.step; ++k) {
                    for (size_t r = 1; r < radix; ++r) {
                        stage.twiddles.emplace_back(std::polar(1.0, -2 * M_PI * k * r / size));
                    }
                }
            }
        }
    }

    size_t block_len() const { return stages_[0].step; }

    void Forward(Cx* x) const {
        Run<false>(stages_[0], x, size_);
        for (size_t i = 0; i < size_; i += block_len()) ForwardInner(x + i);
    }

    void Inverse(Cx* x) const {
        for (size_t i = 0; i < size_; i += block_len()) InverseInner(x + i);
        Run<true>(stages_[0], x, size_);
    }

    // The end of a forward transform, and the start of an inverse one, for one block.
    void ForwardInner(Cx* block) const {
        for (size_t i = 1; i < stages_.size(); ++i) Run<false>(stages_[i], block, block_len());
    }
    void InverseInner(Cx* block) const {
        for (size_t i = stages_.size(); --i > 0;) Run<true>(stages_[i], block, block_len());
    }

    // Several arrays, and a real weight for each of their samples in time.
    struct Weighted {
        Cx* arrays;
        size_t pitch, count;
        const float* weights;  // [count][size]
    };

    // Ends each array's inverse transform, and begins the forward transform of their
    // weighted sum, in the first.
    void Combine(const Weighted& set) const {
        ForRadix(stages_[0].radix, [&](auto radix) HWY_ATTR { CombinePass<radix()>(set); });
    }

    // The adjoint: from the first array to all.
    void Spread(const Weighted& set) const {
        if (set.count == 1) return Combine(set);
        ForRadix(stages_[0].radix, [&](auto radix) HWY_ATTR { SpreadPass<radix()>(set); });
    }

private:
    struct Stage {
        size_t radix, step;
        std::vector<cfloat> twiddles;
    };

    template <class Call>
    static HWY_INLINE void ForRadix(size_t radix, Call call) {
        switch (radix) {
            case 2:
                return call(std::integral_constant<int, 2>());
            case 3:
                return call(std::integral_constant<int, 3>());
            case 4:
                return call(std::integral_constant<int, 4>());
            case 5:
                return call(std::integral_constant<int, 5>());
            case 7:
                return call(std::integral_constant<int, 7>());
            case 8:
                return call(std::integral_constant<int, 8>());
            case 11:
                return call(std::integral_constant<int, 11>());
            default:
                return call(std::integral_constant<int, 13>());
        }
    }

    template <bool kInverse>
    void Run(const Stage& stage, Cx* x, size_t count) const {
        ForRadix(stage.radix,
                 [&](auto radix) HWY_ATTR { Pass<kInverse, radix()>(stage, x, count); });
    }

    template <bool kInverse, int R>
    static HWY_NOINLINE void Pass(const Stage& stage, Cx* x, size_t count) {
        const size_t step = stage.step;
        const cfloat* twiddles = stage.twiddles.data();
        Cx v[R];
        for (Cx* const end = x + count; x < end; x += R * step) {
            Load(x, step, v), Butterfly<kInverse, false>(v, nullptr), Store(v, x, step);
            for (size_t k = 1; k < step; ++k) {
                Load(x + k, step, v);
                Butterfly<kInverse, true>(v, twiddles + k * (R - 1));
                Store(v, x + k, step);
            }
        }
    }

    template <int R>
    HWY_NOINLINE void CombinePass(const Weighted set) const {
        const size_t step = block_len(), size = size_;
        const cfloat* twiddles = stages_[0].twiddles.data();
        for (size_t k = 0; k < step; ++k, twiddles += R - 1) {
            Cx sum[R], v[R];
            Load(set.arrays + k, step, sum), Butterfly<true, true>(sum, twiddles);
#pragma GCC unroll 16
            for (int r = 0; r < R; ++r) sum[r] = Scale(sum[r], set.weights[k + r * step]);
            for (size_t i = 1; i < set.count; ++i) {
                Load(set.arrays + i * set.pitch + k, step, v), Butterfly<true, true>(v, twiddles);
#pragma GCC unroll 16
                for (int r = 0; r < R; ++r) {
                    sum[r] = ScaleAdd(v[r], set.weights[i * size + k + r * step], sum[r]);
                }
            }
            Butterfly<false, true>(sum, twiddles), Store(sum, set.arrays + k, step);
        }
    }

    template <int R>
    HWY_NOINLINE void SpreadPass(const Weighted set) const {
        const size_t step = block_len(), size = size_;
        const cfloat* twiddles = stages_[0].twiddles.data();
        for (size_t k = 0; k < step; ++k, twiddles += R - 1) {
            Cx in_time[R], v[R];
            Load(set.arrays + k, step, in_time), Butterfly<true, true>(in_time, twiddles);
            for (size_t i = 0; i < set.count; ++i) {
#pragma GCC unroll 16
                for (int r = 0; r < R; ++r)
                    v[r] = Scale(in_time[r], set.weights[i * size + k + r * step]);
                Butterfly<false, true>(v, twiddles), Store(v, set.arrays + i * set.pitch + k, step);
            }
        }
    }

    template <int R>
    static HWY_INLINE void Load(const Cx* x, size_t step, Cx (&v)[R]) {
#pragma GCC unroll 16
        for (int r = 0; r < R; ++r) v[r] = {x[r * step].re, x[r * step].im};
    }

    template <int R>
    static HWY_INLINE void Store(const Cx (&v)[R], Cx* x, size_t step) {
#pragma GCC unroll 16
        for (int r = 0; r < R; ++r) x[r * step].re = v[r].re, x[r * step].im = v[r].im;
    }

    // Swapping real and imaginary parts on the way in and out turns a DFT into its inverse.
    template <bool kInverse, bool kTwiddle, int R>
    static HWY_INLINE void Butterfly(Cx (&v)[R], const cfloat* twiddles) {
#pragma GCC unroll 16
        for (int r = 0; kInverse && r < R; ++r) {
            v[r] = {v[r].im, v[r].re};
            if (kTwiddle && r) v[r] = v[r] * Cx::Set(twiddles[r - 1]);
        }
        Dft(v);
#pragma GCC unroll 16
        for (int r = 0; r < R; ++r) {
            if (kInverse) v[r] = {v[r].im, v[r].re};
            if (!kInverse && kTwiddle && r) v[r] = v[r] * Cx::Set(twiddles[r - 1]);
        }
    }

    size_t size_ = 0;
    std::vector<Stage> stages_;
};

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
