// SPDX-License-Identifier: GPL-3.0-or-later
// Unscaled FFTs in place, one in each lane. The spectrum is left in digit-reversed order, which
// costs nothing when all that happens to it is multiplication by other such spectra.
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
    // Keeps the tables if the size is unchanged. No prime factor of `size` may exceed 13.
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

    void Forward(Cx* x) const {
        for (const Stage& stage : stages_) Run<false>(stage, x);
    }

    void Inverse(Cx* x) const {
        for (size_t i = stages_.size(); i-- > 0;) Run<true>(stages_[i], x);
    }

private:
    struct Stage {
        size_t radix, step;
        std::vector<cfloat> twiddles;
    };

    template <bool kInverse>
    void Run(const Stage& stage, Cx* x) const {
        switch (stage.radix) {
            case 2:
                return Pass<kInverse, 2>(stage, x);
            case 3:
                return Pass<kInverse, 3>(stage, x);
            case 4:
                return Pass<kInverse, 4>(stage, x);
            case 5:
                return Pass<kInverse, 5>(stage, x);
            case 7:
                return Pass<kInverse, 7>(stage, x);
            case 8:
                return Pass<kInverse, 8>(stage, x);
            case 11:
                return Pass<kInverse, 11>(stage, x);
            default:
                return Pass<kInverse, 13>(stage, x);
        }
    }

    template <bool kInverse, int R>
    HWY_NOINLINE void Pass(const Stage& stage, Cx* x) const {
        const size_t step = stage.step;
        const cfloat* twiddles = stage.twiddles.data();
        for (Cx* const end = x + size_; x < end; x += R * step) {
            Butterfly<kInverse, R, false>(x, step, nullptr);
            for (size_t k = 1; k < step; ++k) {
                Butterfly<kInverse, R, true>(x + k, step, twiddles + k * (R - 1));
            }
        }
    }

    // Swapping real and imaginary parts on the way in and out turns a DFT into its inverse.
    template <bool kInverse, int R, bool kTwiddle>
    static HWY_INLINE void Butterfly(Cx* x, size_t step, const cfloat* twiddles) {
        Cx v[R];
#pragma GCC unroll 16
        for (int r = 0; r < R; ++r) {
            v[r] = kInverse ? Cx{x[r * step].im, x[r * step].re} : x[r * step];
            if (kInverse && kTwiddle && r) v[r] = v[r] * Cx::Set(twiddles[r - 1]);
        }
        Dft(v);
#pragma GCC unroll 16
        for (int r = 0; r < R; ++r) {
            if (!kInverse && kTwiddle && r) v[r] = v[r] * Cx::Set(twiddles[r - 1]);
            x[r * step].re = kInverse ? v[r].im : v[r].re;
            x[r * step].im = kInverse ? v[r].re : v[r].im;
        }
    }

    size_t size_ = 0;
    std::vector<Stage> stages_;
};

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
