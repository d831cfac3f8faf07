// SPDX-License-Identifier: GPL-3.0-or-later
// Complex vectors held as a vector of real parts and one of imaginary parts.
#if defined(OTFS_COMPLEX_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_COMPLEX_INL_H
#undef OTFS_COMPLEX_INL_H
#else
#define OTFS_COMPLEX_INL_H
#endif

#include <gnuradio/otfs/types.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;
constexpr size_t kLanes = hn::MaxLanes(Floats());

constexpr size_t RoundUp(size_t n, size_t step) { return (n + step - 1) / step * step; }

template <class D>
struct Complex {
    using T = hn::TFromD<D>;
    hn::Vec<D> re, im;

#if HWY_ARCH_ARM
    // GCC compiles an implicit constructor without the target's attributes, and then cannot inline
    // that of a NEON vector. So every struct that holds vectors needs its own.
    HWY_INLINE Complex() {}
    HWY_INLINE Complex(hn::Vec<D> real, hn::Vec<D> imag) : re(real), im(imag) {}
#endif

    static HWY_INLINE Complex Zero() { return {hn::Zero(D()), hn::Zero(D())}; }
    static HWY_INLINE Complex Set(std::complex<T> z) {
        return {hn::Set(D(), z.real()), hn::Set(D(), z.imag())};
    }
    static HWY_INLINE Complex Load(const T* re, const T* im) {
        return {hn::LoadU(D(), re), hn::LoadU(D(), im)};
    }
    static HWY_INLINE Complex Load(const std::complex<T>* from) {
        Complex z;
        hn::LoadInterleaved2(D(), reinterpret_cast<const T*>(from), z.re, z.im);
        return z;
    }
    HWY_INLINE void Store(T* to_re, T* to_im) const {
        hn::StoreU(re, D(), to_re);
        hn::StoreU(im, D(), to_im);
    }
    HWY_INLINE void Store(std::complex<T>* to) const {
        hn::StoreInterleaved2(re, im, D(), reinterpret_cast<T*>(to));
    }
};
using Cx = Complex<Floats>;

// Makes the compiler load a value once. Left alone, GCC loads it again for every multiply-add,
// and the loop is then limited by loads.
template <class V>
HWY_INLINE V InRegister(V v) {
#if HWY_ARCH_X86_64 && HWY_TARGET <= HWY_AVX2
    asm volatile("" : "+v"(v.raw));
#endif
    return v;
}
template <class D>
HWY_INLINE Complex<D> InRegister(Complex<D> z) {
    return {InRegister(z.re), InRegister(z.im)};
}

template <class D>
HWY_INLINE Complex<D> operator+(Complex<D> a, Complex<D> b) {
    return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)};
}
template <class D>
HWY_INLINE Complex<D> operator-(Complex<D> a, Complex<D> b) {
    return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)};
}
template <class D>
HWY_INLINE Complex<D> operator*(Complex<D> a, Complex<D> b) {
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}
template <class D>
HWY_INLINE Complex<D> Conj(Complex<D> a) {
    return {a.re, hn::Neg(a.im)};
}
template <class D>
HWY_INLINE hn::Vec<D> Norm(Complex<D> a) {
    return hn::MulAdd(a.re, a.re, hn::Mul(a.im, a.im));
}
template <class D>
HWY_INLINE Complex<D> Scale(Complex<D> a, hn::Vec<D> s) {
    return {hn::Mul(a.re, s), hn::Mul(a.im, s)};
}
// sum + a s, for real s
template <class D>
HWY_INLINE Complex<D> ScaleAdd(Complex<D> a, hn::Vec<D> s, Complex<D> sum) {
    return {hn::MulAdd(a.re, s, sum.re), hn::MulAdd(a.im, s, sum.im)};
}
// sum + a b
template <class D>
HWY_INLINE Complex<D> AddProduct(Complex<D> sum, Complex<D> a, Complex<D> b) {
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}
// sum - a b
template <class D>
HWY_INLINE Complex<D> SubProduct(Complex<D> sum, Complex<D> a, Complex<D> b) {
    return {hn::MulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re)),
            hn::NegMulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
}
// sum + a conj(b)
template <class D>
HWY_INLINE Complex<D> AddProductConj(Complex<D> sum, Complex<D> a, Complex<D> b) {
    return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::NegMulAdd(a.re, b.im, hn::MulAdd(a.im, b.re, sum.im))};
}
// sum - a conj(b)
template <class D>
HWY_INLINE Complex<D> SubProductConj(Complex<D> sum, Complex<D> a, Complex<D> b) {
    return {hn::NegMulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.re, b.im, hn::NegMulAdd(a.im, b.re, sum.im))};
}

HWY_INLINE float Sum(hn::Vec<Floats> v) { return hn::GetLane(hn::SumOfLanes(Floats(), v)); }
HWY_INLINE cfloat Sum(Cx z) { return {Sum(z.re), Sum(z.im)}; }

// Splits `count` values into real and imaginary parts, and pads both with zeros to `padded`.
HWY_INLINE void Split(const cfloat* in, size_t count, size_t padded, float* re, float* im) {
    size_t i = 0;
    for (; i + kLanes <= count; i += kLanes) Cx::Load(in + i).Store(re + i, im + i);
    for (; i < count; ++i) re[i] = in[i].real(), im[i] = in[i].imag();
    for (; i < padded; ++i) re[i] = im[i] = 0;
}

// Transposes a square of floats: each round parts the even from the odd.
HWY_INLINE void Transpose(hn::Vec<Floats> (&rows)[kLanes]) {
#if HWY_TARGET != HWY_SCALAR
#pragma GCC unroll 4
    for (size_t round = 1; round < kLanes; round *= 2) {
        hn::Vec<Floats> parted[kLanes];
#pragma GCC unroll 8
        for (size_t i = 0; i < kLanes / 2; ++i) {
            parted[i] = hn::ConcatEven(Floats(), rows[2 * i + 1], rows[2 * i]);
            parted[i + kLanes / 2] = hn::ConcatOdd(Floats(), rows[2 * i + 1], rows[2 * i]);
        }
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i) rows[i] = parted[i];
    }
#else
    (void)rows;
#endif
}

// to[i] gets rows[lane][i] in each lane.
HWY_INLINE void RowsToLanes(const cfloat* const (&rows)[kLanes], size_t count, Cx* to) {
    size_t i = 0;
    for (; kLanes > 1 && i + kLanes / 2 <= count; i += kLanes / 2) {
        hn::Vec<Floats> square[kLanes];
        for (size_t lane = 0; lane < kLanes; ++lane) {
            square[lane] = hn::LoadU(Floats(), reinterpret_cast<const float*>(rows[lane] + i));
        }
        Transpose(square);
        for (size_t k = 0; 2 * k + 1 < kLanes; ++k) to[i + k] = {square[2 * k], square[2 * k + 1]};
    }
    for (; i < count; ++i) {
        float re[kLanes], im[kLanes];
        for (size_t lane = 0; lane < kLanes; ++lane) {
            re[lane] = rows[lane][i].real(), im[lane] = rows[lane][i].imag();
        }
        to[i] = Cx::Load(re, im);
    }
}

// rows[lane][i] gets that lane of from[i], times `scale`.
HWY_INLINE void LanesToRows(const Cx* from, size_t count, float scale,
                            cfloat* const (&rows)[kLanes]) {
    const auto by = hn::Set(Floats(), scale);
    size_t i = 0;
    for (; kLanes > 1 && i + kLanes / 2 <= count; i += kLanes / 2) {
        hn::Vec<Floats> square[kLanes];
        for (size_t k = 0; k < kLanes; ++k) {
            square[k] = hn::Mul(k % 2 ? from[i + k / 2].im : from[i + k / 2].re, by);
        }
        Transpose(square);
        for (size_t lane = 0; lane < kLanes; ++lane) {
            hn::StoreU(square[lane], Floats(), reinterpret_cast<float*>(rows[lane] + i));
        }
    }
    for (; i < count; ++i) {
        float re[kLanes], im[kLanes];
        Scale(from[i], by).Store(re, im);
        for (size_t lane = 0; lane < kLanes; ++lane) rows[lane][i] = {re[lane], im[lane]};
    }
}

// Loads `count` values and then zeros, or a whole vector.
HWY_INLINE Cx LoadUpTo(const cfloat* from, size_t count) {
    if (count >= kLanes) return Cx::Load(from);
    cfloat lanes[kLanes] = {};
    for (size_t i = 0; i < count; ++i) lanes[i] = from[i];
    return Cx::Load(lanes);
}

// Stores the first `count` lanes, or all of them.
HWY_INLINE void StoreUpTo(Cx z, size_t count, cfloat* to) {
    if (count >= kLanes) return z.Store(to);
    cfloat lanes[kLanes];
    z.Store(lanes);
    for (size_t i = 0; i < count; ++i) to[i] = lanes[i];
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
