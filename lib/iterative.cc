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
    static constexpr size_t kMaxIterations = 200;

public:
    ConjugateGradients(const TapSeries& channel, float tolerance, LaneFft& fft, Scratch& scratch)
        : h_(channel), n_(channel.length), pitch_(n_ + 9), tolerance_(tolerance), fft_(fft) {
        fft.Resize(n_);
        Cx* next = scratch.get<Cx>((7 + h_.order) * pitch_);  // staggered across the cache sets
        for (Cx** each : {&x_, &g_, &p_, &q_, &u_, &w_}) *each = next, next += pitch_;
        preconditioner_ = reinterpret_cast<V*>(next);
        responses_ = next + pitch_;
    }

    // Solves spans `first` to `first + count - 1`, and returns their mean gain.
    float SolveFrame(size_t first, size_t count, const cfloat* received, float noise_var,
                     cfloat* estimates) {
        order_ = TermsThatMatter(first, count, noise_var);
        double gain = 0;
        for (size_t span = first; span < first + count; span += kLanes) {
            const size_t lanes = std::min(kLanes, first + count - span);
            for (size_t q = 0; q < order_; ++q) {
                Load(h_.segment(span, 0) + q * h_.taps, h_.order * h_.taps, lanes, h_.taps,
                     Response(q));
            }
            Load(received + span * n_, n_, lanes, n_, g_);
            const V noise = hn::Set(d_, noise_var);
            Iterate(noise);
            gain += Sum(hn::IfThenElseZero(hn::FirstN(d_, lanes), Gain(noise)));
            Store(lanes, estimates + span * n_);
        }
        return gain / count;
    }

    size_t iterations = 0;

private:
    Cx* Response(size_t q) const { return responses_ + q * pitch_; }

    // The highest terms are dropped while their power is small beside the noise.
    size_t TermsThatMatter(size_t first, size_t count, float noise_var) const {
        float dropped = 0;
        for (size_t q = h_.order - 1; q > 0; --q) {
            float power = 0;
            for (size_t span = first; span < first + count; ++span) {
                const cfloat* term = h_.segment(span, 0) + q * h_.taps;
                for (size_t l = 0; l < h_.taps; ++l) power += std::norm(term[l]);
            }
            dropped += power / (count * (2 * q + 1));
            if (dropped > tolerance_ * noise_var) return q + 1;
        }
        return 1;
    }

    // One row into each lane, padded with zeros, then transformed.
    void Load(const cfloat* rows, size_t stride, size_t lanes, size_t count, Cx* to) const {
        for (size_t i = lanes == kLanes ? count : 0; i < n_; ++i) to[i] = Cx::Zero();
        for (size_t i = 0; i < count; ++i) {
            float* parts = reinterpret_cast<float*>(to + i);
            for (size_t lane = 0; lane < lanes; ++lane) {
                parts[lane] = rows[lane * stride + i].real();
                parts[lane + kLanes] = rows[lane * stride + i].imag();
            }
        }
        fft_.Forward(to);
    }

    void Store(size_t lanes, cfloat* rows) const {
        fft_.Inverse(x_);
        const float scale = 1.f / n_;
        for (size_t lane = 0; lane < lanes; ++lane, rows += n_) {
            const float* parts = reinterpret_cast<const float*>(x_) + lane;
            for (size_t i = 0; i < n_; ++i, parts += 2 * kLanes) {
                rows[i] = cfloat(parts[0], parts[kLanes]) * scale;
            }
        }
    }

    // q = H in
    void Apply(const Cx* HWY_RESTRICT in) const {
        const size_t n = n_;
        const float scale = 1.f / n;
        Cx *HWY_RESTRICT q = q_, *HWY_RESTRICT w = w_;
        for (size_t term = 1; term < order_; ++term) {
            const Cx* response = Response(term);
            const float* basis = h_.basis + term * n;
            Cx* part = term == 1 ? q : w;
            for (size_t k = 0; k < n; ++k) part[k] = response[k] * in[k];
            fft_.Inverse(part);
            if (term == 1) {
                for (size_t t = 0; t < n; ++t) q[t] = Scale(q[t], basis[t] * scale);
            } else {
                for (size_t t = 0; t < n; ++t) q[t] = ScaleAdd(w[t], basis[t] * scale, q[t]);
            }
        }
        fft_.Forward(q);
        const Cx* still = Response(0);
        for (size_t k = 0; k < n; ++k) q[k] = AddProduct(q[k], still[k], in[k]);
    }

    // u = H^H q. Spoils q.
    void ApplyAdjoint() const {
        const size_t n = n_;
        const float scale = 1.f / n;
        Cx *HWY_RESTRICT q = q_, *HWY_RESTRICT u = u_;
        const Cx* still = Response(0);
        for (size_t k = 0; k < n; ++k) u[k] = AddProductConj(Cx::Zero(), q[k], still[k]);
        fft_.Inverse(q);
        for (size_t term = 1; term < order_; ++term) {
            const Cx* response = Response(term);
            const float* basis = h_.basis + term * n;
            Cx* part = term + 1 == order_ ? q : w_;
            for (size_t t = 0; t < n; ++t) part[t] = Scale(q[t], basis[t] * scale);
            fft_.Forward(part);
            for (size_t k = 0; k < n; ++k) u[k] = AddProductConj(u[k], part[k], response[k]);
        }
    }

    // From the received spectrum in g to the estimate in x.
    void Iterate(V noise) {
        const size_t n = n_;
        Cx *HWY_RESTRICT x = x_, *HWY_RESTRICT g = g_, *HWY_RESTRICT p = p_;
        V* HWY_RESTRICT weights = preconditioner_;
        V received_power = hn::Zero(d_), expected_power = hn::Zero(d_);
        for (size_t k = 0; k < n; ++k) {
            const Cx still = Response(0)[k];
            V diagonal = hn::Add(Norm(still), noise);
            if (order_ > 1)
                diagonal = hn::MulAdd(Norm(Response(1)[k]), hn::Set(d_, 1.f / 3), diagonal);
            weights[k] = hn::Div(hn::Set(d_, 1.f), diagonal);
            x[k] = Scale(AddProductConj(Cx::Zero(), g[k], still), weights[k]);
            received_power = hn::Add(received_power, Norm(g[k]));
            expected_power = hn::Add(expected_power, diagonal);
        }
        if (order_ == 1) return;
        // The noise's energy: the loading times the energy that x must have had.
        const V enough = hn::Mul(hn::Mul(noise, hn::Set(d_, tolerance_ * n)),
                                 hn::Div(received_power, expected_power));

        Apply(x);
        for (size_t k = 0; k < n; ++k) q_[k] = g[k] - q_[k];
        ApplyAdjoint();
        V rho = hn::Zero(d_), p_power = hn::Zero(d_);
        for (size_t k = 0; k < n; ++k) {
            g[k] = ScaleAdd(x[k], hn::Neg(noise), u_[k]);
            p[k] = Scale(g[k], weights[k]);
            rho = hn::MulAdd(Norm(g[k]), weights[k], rho);
            p_power = hn::Add(p_power, Norm(p[k]));
        }
        // A lane that has finished stands still, so that its result owes nothing to the others.
        auto active = hn::Gt(rho, enough);
        for (size_t i = 0; i < kMaxIterations && !hn::AllFalse(d_, active); ++i, ++iterations) {
            Apply(p);
            V curvature = hn::Mul(noise, p_power);
            for (size_t k = 0; k < n; ++k) curvature = hn::Add(curvature, Norm(q_[k]));
            const V alpha = hn::IfThenElseZero(active, hn::Div(rho, curvature));
            ApplyAdjoint();
            V next_rho = hn::Zero(d_);
            for (size_t k = 0; k < n; ++k) {
                g[k] = ScaleAdd(ScaleAdd(p[k], noise, u_[k]), hn::Neg(alpha), g[k]);
                next_rho = hn::MulAdd(Norm(g[k]), weights[k], next_rho);
            }
            active = hn::And(active, hn::Gt(next_rho, enough));
            const V beta = hn::IfThenElseZero(active, hn::Div(next_rho, rho));
            rho = next_rho, p_power = hn::Zero(d_);
            for (size_t k = 0; k < n; ++k) {
                x[k] = ScaleAdd(p[k], alpha, x[k]);
                p[k] = ScaleAdd(p[k], beta, Scale(g[k], weights[k]));
                p_power = hn::Add(p_power, Norm(p[k]));
            }
        }
    }

    // The mean of |H|^2 / (|H|^2 + noise) over frequency and time (Szego's limit of the trace),
    // with time sampled at the two Gauss nodes, where the quadratic term vanishes.
    V Gain(V noise) const {
        V sum = hn::Zero(d_);
        for (size_t k = 0; k < n_; ++k) {
            const Cx change = order_ > 1 ? Scale(Response(1)[k], 0.57735027f) : Cx::Zero();
            for (const V power : {Norm(Response(0)[k] + change), Norm(Response(0)[k] - change)}) {
                sum = hn::Add(sum, hn::Div(power, hn::Add(power, noise)));
            }
        }
        return hn::Mul(sum, hn::Set(d_, 0.5f / n_));
    }

    static constexpr Floats d_{};
    const TapSeries h_;
    const size_t n_, pitch_;
    const float tolerance_;
    const LaneFft& fft_;
    size_t order_ = 1;
    Cx *x_, *g_, *p_, *q_, *u_, *w_, *responses_;  // estimate, gradient, direction, three spares
    V* preconditioner_;
};

size_t SolveIteratively(const TapSeries& channel, size_t symbols, const cfloat* received,
                        const float* noise_var, float tolerance, cfloat* estimates, float* gains) {
    thread_local LaneFft fft;
    thread_local Scratch scratch;
    ConjugateGradients solver(channel, tolerance, fft, scratch);
    for (size_t frame = 0; frame < channel.spans / symbols; ++frame) {
        gains[frame] =
            solver.SolveFrame(frame * symbols, symbols, received, noise_var[frame], estimates);
    }
    return solver.iterations;
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(SolveIteratively);

bool can_iterate(size_t length) {
    for (size_t prime : {2, 3, 5, 7, 11, 13}) {
        while (length > 1 && length % prime == 0) length /= prime;
    }
    return length == 1;
}

size_t solve_iteratively(const TapSeries& channel, size_t symbols, const cfloat* received,
                         const float* noise_var, float tolerance, cfloat* estimates, float* gains) {
    [[maybe_unused]] const NoDenormals no_denormals;
    return HWY_DYNAMIC_DISPATCH(SolveIteratively)(channel, symbols, received, noise_var, tolerance,
                                                  estimates, gains);
}
}  // namespace gr::otfs
#endif
