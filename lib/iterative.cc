// SPDX-License-Identifier: GPL-3.0-or-later
// Each lane is one symbol, and the unknowns are its subcarriers. With A_q the frequency response
// of term q and D_q its basis function, H = A_0 + sum over q > 0 of F D_q F^-1 A_q.
#include <gnuradio/otfs/iterative.h>

#include <algorithm>

#include "denormals.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "iterative.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "lane_fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

class ConjugateGradients {
    using V = hn::Vec<Floats>;

public:
    ConjugateGradients(const TapSeries& channel, const cfloat* received, cfloat* estimates)
        : h_(channel),
          received_(received),
          estimates_(estimates),
          n_(channel.length),
          pitch_(n_ + 9) {
        thread_local LaneFft fft;
        thread_local Scratch vectors, floats;
        fft.Resize(n_), fft_ = &fft;
        Cx* next = vectors.get<Cx>((4 + 2 * h_.order) * pitch_);  // staggered across the cache sets
        for (Cx** each : {&x_, &g_, &p_, &u_}) *each = next, next += pitch_;
        preconditioner_ = reinterpret_cast<V*>(next);
        parts_ = next, responses_ = next + h_.order * pitch_;
        weights_ = floats.get<float>(h_.order * n_);
        for (size_t i = 0; i < h_.order * n_; ++i) weights_[i] = h_.basis[i] / n_;
    }

    // Solves a span in each lane. The residual is found with `order` terms of the channel, and then
    // reduced with the `rough_order` that matter most.
    void Solve(const size_t (&spans)[kLanes], V noise, float tolerance, size_t order,
               size_t rough_order) {
        const cfloat* rows[kLanes];
        for (size_t q = 0; q < order; ++q) {
            for (size_t i = 0; i < kLanes; ++i) rows[i] = h_.segment(spans[i], 0) + q * h_.taps;
            Transform(rows, h_.taps, Response(q));
        }
        for (size_t i = 0; i < kLanes; ++i) rows[i] = received_ + spans[i] * n_;
        Transform(rows, n_, g_);

        const V enough = DivideSubcarriers(noise, tolerance, order);
        if (order > 1) Descend(noise, rough_order, FindGradient(noise, order, rough_order), enough);
        fft_->Inverse(x_);
        cfloat* to[kLanes];
        for (size_t i = 0; i < kLanes; ++i) to[i] = estimates_ + spans[i] * n_;
        LanesToRows(x_, n_, 1.f / n_, to);
    }

    // After Solve: the mean of |H|^2 / (|H|^2 + noise) over frequency and time (Szego's limit of
    // the trace), with time sampled at the two Gauss nodes, where the quadratic term vanishes.
    V Gain(V noise, size_t order) const {
        V sum = hn::Zero(d_);
        for (size_t k = 0; k < n_; ++k) {
            const Cx change = order > 1 ? Scale(Response(1)[k], 0.57735027f) : Cx::Zero();
            for (const V power : {Norm(Response(0)[k] + change), Norm(Response(0)[k] - change)}) {
                sum = hn::Add(sum, hn::Div(power, hn::Add(power, noise)));
            }
        }
        return hn::Mul(sum, hn::Set(d_, 0.5f / n_));
    }

private:
    static constexpr size_t kMaxIterations = 200;

    Cx* Response(size_t q) const { return responses_ + q * pitch_; }
    Cx* Part(size_t q) const { return parts_ + q * pitch_; }  // for q > 0
    LaneFft::Weighted Parts(size_t order) const {
        return {Part(1), pitch_, order - 1, weights_ + n_};
    }

    void Transform(const cfloat* const (&rows)[kLanes], size_t count, Cx* to) const {
        RowsToLanes(rows, count, to);
        for (size_t i = count; i < n_; ++i) to[i].re = to[i].im = hn::Zero(d_);
        fft_->Forward(to);
    }

    // Sets x to the one-tap solution, and returns the gradient power at which to stop.
    V DivideSubcarriers(V noise, float tolerance, size_t order) {
        V received = hn::Zero(d_), expected = hn::Zero(d_);
        for (size_t k = 0; k < n_; ++k) {
            const Cx still = Response(0)[k];
            V diagonal = hn::Add(Norm(still), noise);
            if (order > 1)
                diagonal = hn::MulAdd(Norm(Response(1)[k]), hn::Set(d_, 1.f / 3), diagonal);
            preconditioner_[k] = hn::Div(hn::Set(d_, 1.f), diagonal);
            x_[k] = Scale(AddProductConj(Cx::Zero(), g_[k], still), preconditioner_[k]);
            received = hn::Add(received, Norm(g_[k]));
            expected = hn::Add(expected, diagonal);
        }
        // The noise's energy is the loading times the energy that x must have had. What is left
        // unsolved gathers in the channel's nulls, where it grows as the noise falls.
        const V relative_noise = hn::Div(hn::Mul(noise, hn::Set(d_, n_)), expected);
        const V share =
            hn::Mul(hn::Min(hn::Mul(relative_noise, hn::Set(d_, 8.f)), hn::Set(d_, 1.f)),
                    hn::Set(d_, tolerance));
        return hn::Mul(hn::Mul(relative_noise, received), hn::Max(share, hn::Set(d_, 1e-4f)));
    }

    // Begins u = H^H between(k, H in), where prepare(k) first sets in[k].
    template <class Prepare, class Between>
    HWY_INLINE void BeginRoundTrip(size_t order, const Cx* in, Prepare prepare,
                                   Between between) const {
        const size_t block = fft_->block_len();
        Cx *const part = Part(1), *const u = u_;
        const Cx* const still = Response(0);
        for (size_t start = 0; start < n_; start += block) {
            for (size_t k = start; k < start + block; ++k) prepare(k);
            for (size_t q = 1; q < order; ++q) {
                Cx* to = Part(q);
                const Cx* response = Response(q);
                for (size_t k = start; k < start + block; ++k) to[k] = response[k] * in[k];
                fft_->InverseInner(to + start);
            }
        }
        fft_->Combine(Parts(order));
        for (size_t start = 0; start < n_; start += block) {
            fft_->ForwardInner(part + start);
            for (size_t k = start; k < start + block; ++k) {
                const Cx value = between(k, AddProduct(part[k], still[k], in[k]));
                u[k] = AddProductConj(Cx::Zero(), value, still[k]);
                part[k] = value;
            }
            fft_->InverseInner(part + start);
        }
    }

    // Ends it, and calls use(k) as each u[k] is ready.
    template <class Use>
    HWY_INLINE void EndRoundTrip(size_t order, Use use) const {
        const size_t block = fft_->block_len();
        Cx* const u = u_;
        fft_->Spread(Parts(order));
        for (size_t start = 0; start < n_; start += block) {
            for (size_t q = 1; q < order; ++q) {
                const Cx *from = Part(q), *response = Response(q);
                fft_->ForwardInner(Part(q) + start);
                for (size_t k = start; k < start + block; ++k)
                    u[k] = AddProductConj(u[k], from[k], response[k]);
            }
            for (size_t k = start; k < start + block; ++k) use(k);
        }
    }

    // g = H^H (y - H x) - noise x. Returns its power after preconditioning.
    HWY_NOINLINE V FindGradient(V noise, size_t order, size_t rough_order) const {
        Cx *const x = x_, *const g = g_, *const u = u_;
        const V* const weights = preconditioner_;
        V rho = hn::Zero(d_);
        BeginRoundTrip(
            order, x, [](size_t) {}, [&](size_t k, Cx heard) HWY_ATTR { return g[k] - heard; });
        EndRoundTrip(rough_order, [&](size_t k) HWY_ATTR {
            const Cx gradient = ScaleAdd(x[k], hn::Neg(noise), u[k]);
            rho = hn::MulAdd(Norm(gradient), weights[k], rho);
            g[k] = gradient;
        });
        return rho;
    }

    // A lane that has finished stands still, so that its result owes nothing to the others.
    HWY_NOINLINE void Descend(V noise, size_t order, V rho, V goal) const {
        Cx *const x = x_, *const g = g_, *const p = p_, *const u = u_;
        const V* const weights = preconditioner_;
        V beta = hn::Zero(d_);
        for (size_t k = 0; k < n_; ++k) p[k].re = p[k].im = beta;
        auto active = hn::Gt(rho, goal);
        for (size_t i = 0; i < kMaxIterations && !hn::AllFalse(d_, active); ++i) {
            V p_power = hn::Zero(d_), heard_power = hn::Zero(d_), next_rho = hn::Zero(d_);
            const auto turn = [&](size_t k) HWY_ATTR {
                const Cx direction = ScaleAdd(p[k], beta, Scale(g[k], weights[k]));
                p_power = hn::Add(p_power, Norm(direction));
                p[k] = direction;
            };
            BeginRoundTrip(order, p, turn, [&](size_t, Cx heard) HWY_ATTR {
                heard_power = hn::Add(heard_power, Norm(heard));
                return heard;
            });
            const V alpha =
                hn::IfThenElseZero(active, hn::Div(rho, hn::MulAdd(noise, p_power, heard_power)));
            EndRoundTrip(order, [&](size_t k) HWY_ATTR {
                const Cx gradient = ScaleAdd(ScaleAdd(p[k], noise, u[k]), hn::Neg(alpha), g[k]);
                next_rho = hn::MulAdd(Norm(gradient), weights[k], next_rho);
                x[k] = ScaleAdd(p[k], alpha, x[k]);
                g[k] = gradient;
            });
            active = hn::And(active, hn::Gt(next_rho, goal));
            beta = hn::IfThenElseZero(active, hn::Div(next_rho, rho));
            rho = next_rho;
        }
    }

    static constexpr Floats d_{};
    const TapSeries h_;
    const cfloat* const received_;
    cfloat* const estimates_;
    const size_t n_, pitch_;
    const LaneFft* fft_;
    Cx *x_, *g_, *p_, *u_;  // estimate, gradient (at first y), direction, H^H H direction
    Cx *parts_, *responses_;
    V* preconditioner_;  // in the place of part 0
    float* weights_;     // the basis, and the transforms' scale
};

// How many terms remain when the highest are dropped, up to the given power.
size_t TermsThatMatter(const TapSeries& h, size_t first, size_t spans, float negligible) {
    for (size_t q = h.order - 1; q > 0; --q) {
        float power = 0;
        for (size_t span = first; span < first + spans; ++span) {
            const cfloat* term = h.segment(span, 0) + q * h.taps;
            for (size_t l = 0; l < h.taps; ++l) power += std::norm(term[l]);
        }
        negligible -= power / (spans * (2 * q + 1));
        if (negligible < 0) return q + 1;
    }
    return 1;
}

void SolveIteratively(const TapSeries& h, size_t symbols, const cfloat* received,
                      const float* noise_var, float tolerance, cfloat* estimates, float* gains) {
    // A term left out of the descent errs only on the correction, which is a small part of x.
    constexpr float kCorrectionShare = 0.2f;
    const Floats d;
    ConjugateGradients solver(h, received, estimates);
    for (size_t frame = 0, first = 0; first < h.spans; ++frame, first += symbols) {
        const float negligible = tolerance * noise_var[frame];
        const size_t order = TermsThatMatter(h, first, symbols, negligible);
        const size_t rough = TermsThatMatter(h, first, symbols, negligible / kCorrectionShare);
        const auto noise = hn::Set(d, noise_var[frame]);
        gains[frame] = 0;
        for (size_t done = 0; done < symbols; done += kLanes) {
            size_t spans[kLanes];  // idle lanes repeat the last
            for (size_t i = 0; i < kLanes; ++i) spans[i] = first + std::min(done + i, symbols - 1);
            solver.Solve(spans, noise, tolerance, order, std::max<size_t>(rough, 2));
            const auto gain = solver.Gain(noise, order);
            gains[frame] +=
                Sum(hn::IfThenElseZero(hn::FirstN(d, std::min(kLanes, symbols - done)), gain)) /
                symbols;
        }
    }
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(SolveIteratively);

bool can_iterate(size_t length) {
    if (length < 2) return false;
    for (size_t prime : {2, 3, 5, 7, 11, 13}) {
        while (length > 1 && length % prime == 0) length /= prime;
    }
    return length == 1;
}

void solve_iteratively(const TapSeries& channel, size_t symbols, const cfloat* received,
                       const float* noise_var, float tolerance, cfloat* estimates, float* gains) {
    [[maybe_unused]] const NoDenormals no_denormals;
    HWY_DYNAMIC_DISPATCH(SolveIteratively)
    (channel, symbols, received, noise_var, tolerance, estimates, gains);
}
}  // namespace gr::otfs
#endif
