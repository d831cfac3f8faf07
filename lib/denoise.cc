// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/qam.h>

#include <algorithm>

#include "denormals.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "denoise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

double Denoise(const cfloat* symbols, size_t count, const float* noise_var, bool per_symbol,
               const std::vector<cfloat>& points, cfloat* mean) {
    constexpr float kNegligible = -30;  // an exponent
    const Floats d;
    double total = 0;
    for (size_t i = 0; i < count; i += kLanes) {
        const size_t used = std::min(kLanes, count - i);
        float noise[kLanes];
        for (size_t k = 0; k < kLanes; ++k)
            noise[k] = noise_var[per_symbol ? i + std::min(k, used - 1) : 0];
        const auto sharpness = hn::Div(hn::Set(d, 1.f), hn::LoadU(d, noise));
        const Cx z = LoadUpTo(symbols + i, used);
        auto nearest = Norm(z - Cx::Set(points[0]));
        for (const cfloat point : points) nearest = hn::Min(nearest, Norm(z - Cx::Set(point)));
        auto weights = hn::Zero(d), squares = hn::Zero(d);
        Cx sum = Cx::Zero();
        for (const cfloat point : points) {
            const auto exponent = hn::Mul(hn::Sub(nearest, Norm(z - Cx::Set(point))), sharpness);
            const auto weight = hn::Exp(d, hn::Max(exponent, hn::Set(d, kNegligible)));
            weights = hn::Add(weights, weight), sum = ScaleAdd(Cx::Set(point), weight, sum);
            squares = hn::MulAdd(weight, hn::Set(d, std::norm(point)), squares);
        }
        const auto scale = hn::Div(hn::Set(d, 1.f), weights);
        const Cx posterior = Scale(sum, scale);
        StoreUpTo(posterior, used, mean + i);
        const auto variance = hn::Max(hn::MulSub(squares, scale, Norm(posterior)), hn::Zero(d));
        total += Sum(hn::IfThenElseZero(hn::FirstN(d, used), variance));
    }
    return total;
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(Denoise);

double denoise(const cfloat* symbols, size_t count, const float* noise_var, bool per_symbol,
               const std::vector<cfloat>& points, cfloat* mean) {
    [[maybe_unused]] const NoDenormals no_denormals;
    return HWY_DYNAMIC_DISPATCH(Denoise)(symbols, count, noise_var, per_symbol, points, mean);
}
}  // namespace gr::otfs
#endif
