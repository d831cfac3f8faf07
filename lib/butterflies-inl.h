// SPDX-License-Identifier: GPL-3.0-or-later
// Small forward DFTs held in registers. Each lane is a transform of its own.
#if defined(OTFS_BUTTERFLIES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_BUTTERFLIES_INL_H
#undef OTFS_BUTTERFLIES_INL_H
#else
#define OTFS_BUTTERFLIES_INL_H
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

// cos(2 pi k / n), for the compiler to evaluate.
constexpr float CosTurns(int k, int n) {
    const int r = (k % n + n) % n;
    const double x = 6.283185307179586 * (2 * r > n ? n - r : r) / n;
    double term = 1, sum = 1;
    for (int i = 1; i < 16; ++i) sum += term *= -x * x / ((2 * i - 1) * (2 * i));
    return static_cast<float>(sum);
}

template <int N>
struct UnitCircle {
    float cos[N] = {}, sin[N] = {};
    constexpr UnitCircle() {
        for (int k = 0; k < N; ++k) {
            cos[k] = CosTurns(k, N);
            sin[k] = CosTurns(4 * k - N, 4 * N);
        }
    }
};

constexpr int FirstFactor(int n) {
    if (n % 4 == 0 && n > 4) return 4;
    for (int factor = 2; factor < n; ++factor) {
        if (n % factor == 0) return factor;
    }
    return n;
}

// `C` is a vector of complex numbers with +, -, Scale(c, s), ScaleAdd(c, s, sum), MinusJ(c) and
// Rotate(c, re, im).
template <int N, class C>
HWY_INLINE void Dft(C (&x)[N]) {
    constexpr int A = FirstFactor(N), B = N / A;
    [[maybe_unused]] constexpr UnitCircle<N> circle;
    if constexpr (N == 2) {
        const C difference = x[0] - x[1];
        x[0] = x[0] + x[1];
        x[1] = difference;
    } else if constexpr (B > 1) {  // Cooley-Tukey: B transforms of size A, then A of size B
        C middle[A][B];
#pragma GCC unroll 16
        for (int b = 0; b < B; ++b) {
            C part[A];
#pragma GCC unroll 16
            for (int a = 0; a < A; ++a) part[a] = x[a * B + b];
            Dft(part);
#pragma GCC unroll 16
            for (int a = 0; a < A; ++a) {
                const int k = a * b;
                middle[a][b] = k == 0       ? part[a]
                               : 4 * k == N ? MinusJ(part[a])
                                            : Rotate(part[a], circle.cos[k], -circle.sin[k]);
            }
        }
#pragma GCC unroll 16
        for (int a = 0; a < A; ++a) {
            Dft(middle[a]);
#pragma GCC unroll 16
            for (int b = 0; b < B; ++b) x[b * A + a] = middle[a][b];
        }
    } else if constexpr (N > 2) {  // an odd prime: outputs k and N - k share their products
        constexpr int H = N / 2;
        const C first = x[0];
        C sums[H], differences[H];
#pragma GCC unroll 16
        for (int n = 1; n <= H; ++n) {
            sums[n - 1] = x[n] + x[N - n];
            differences[n - 1] = MinusJ(x[n] - x[N - n]);
            x[0] = x[0] + sums[n - 1];
        }
#pragma GCC unroll 16
        for (int k = 1; k <= H; ++k) {
            C even = ScaleAdd(sums[0], circle.cos[k], first);
            C odd = Scale(differences[0], circle.sin[k]);
#pragma GCC unroll 16
            for (int n = 2; n <= H; ++n) {
                even = ScaleAdd(sums[n - 1], circle.cos[k * n % N], even);
                odd = ScaleAdd(differences[n - 1], circle.sin[k * n % N], odd);
            }
            x[k] = even + odd;
            x[N - k] = even - odd;
        }
    }
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
