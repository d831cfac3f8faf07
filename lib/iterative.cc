// SPDX-License-Identifier: GPL-3.0-or-later
// Each lane is one symbol, and the unknowns are its subcarriers. With A_q the frequency response
// of term q and D_q its basis function, H = A_0 + sum over q > 0 of F D_q F^-1 A_q for each pair of
// a stream and an antenna.
#include <gnuradio/otfs/iterative.h>

#include <algorithm>
#include <new>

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

using V = hn::Vec<Floats>;

// A Hermitian matrix between the streams, for one subcarrier.
template <size_t kStreams>
struct Gram;

template <>
struct Gram<1> {
    V power;

    HWY_INLINE explicit Gram(const V* loading) : power(loading[0]) {}
    HWY_INLINE void Add(const Cx* row, float weight) {
        power = hn::MulAdd(Norm(row[0]), hn::Set(Floats(), weight), power);
    }
    HWY_INLINE V Diagonal(size_t) const { return power; }
    HWY_INLINE void Invert() { power = hn::Div(hn::Set(Floats(), 1.f), power); }
    HWY_INLINE void Apply(const Cx* in, Cx* out) const { out[0] = Scale(in[0], power); }
    HWY_INLINE V Form(const Cx* in) const { return hn::Mul(Norm(in[0]), power); }
};

template <>
struct Gram<2> {
    V first, second;
    Cx cross;  // row 0, column 1

    HWY_INLINE explicit Gram(const V* loading)
        : first(loading[0]), second(loading[1]), cross(Cx::Zero()) {}
    HWY_INLINE void Add(const Cx* row, float weight) {
        first = hn::MulAdd(Norm(row[0]), hn::Set(Floats(), weight), first);
        second = hn::MulAdd(Norm(row[1]), hn::Set(Floats(), weight), second);
        cross = AddProductConj(cross, Scale(row[1], weight), row[0]);
    }
    HWY_INLINE V Diagonal(size_t s) const { return s ? second : first; }
    HWY_INLINE void Invert() {
        const V product = hn::Mul(first, second), old_first = first;
        const V least = hn::Mul(product, hn::Set(Floats(), 1e-6f));  // what rounding leaves
        const V scale =
            hn::Div(hn::Set(Floats(), 1.f), hn::Max(hn::Sub(product, Norm(cross)), least));
        first = hn::Mul(second, scale), second = hn::Mul(old_first, scale);
        cross = Scale(cross, hn::Neg(scale));
    }
    HWY_INLINE void Apply(const Cx* in, Cx* out) const {
        out[0] = AddProduct(Scale(in[0], first), cross, in[1]);
        out[1] = AddProductConj(Scale(in[1], second), in[0], cross);
    }
    HWY_INLINE V Form(const Cx* in) const {
        Cx out[2];
        Apply(in, out);
        return AddProductConj(AddProductConj(Cx::Zero(), in[0], out[0]), in[1], out[1]).re;
    }
};

#define OTFS_EACH_STREAM(s) _Pragma("GCC unroll 2") for (size_t s = 0; s < kStreams; ++s)

template <size_t kStreams>
class ConjugateGradients {
    using Matrix = Gram<kStreams>;

public:
    explicit ConjugateGradients(const IterativeProblem& problem)
        : problem_(problem), h_(problem.channel), n_(h_.length), pitch_(n_ + 9) {
        thread_local LaneFft fft;
        thread_local Scratch vectors, floats;
        fft.Resize(n_), fft_ = &fft;
        const size_t responses = problem.antennas * kStreams * h_.order;
        const size_t arrays = 4 * kStreams + problem.antennas - 1 + h_.order + 1 + responses;
        Cx* next = vectors.get<Cx>(arrays * pitch_);  // staggered across the cache sets
        for (Cx** each : {&x_, &g_, &u_, &p_}) *each = next, next += kStreams * pitch_;
        y_ = next - pitch_, next += (problem.antennas - 1) * pitch_;
        parts_ = next - pitch_, next += (h_.order - 1) * pitch_;
        responses_ = next, preconditioner_ = reinterpret_cast<Matrix*>(next + responses * pitch_);
        weights_ = floats.get<float>(h_.order * n_);
        for (size_t i = 0; i < h_.order * n_; ++i) weights_[i] = h_.basis[i] / n_;
    }

    // Solves one of the frame's `symbols` in each lane. The residual is found with `order` terms of
    // the channel, and then reduced with the `rough_order` that matter most.
    void Solve(size_t frame, const size_t (&symbols)[kLanes], size_t order, size_t rough_order,
               cfloat* estimates) {
        const size_t antennas = problem_.antennas;
        const auto span = [&](size_t row, size_t lane) {
            return row * problem_.symbols + symbols[lane];
        };
        OTFS_EACH_STREAM(s) loading_[s] = hn::Set(d_, problem_.loading[frame * kStreams + s]);
        const cfloat* rows[kLanes];
        for (size_t a = 0; a < antennas; ++a) {
            for (size_t s = 0; s < kStreams; ++s) {
                for (size_t q = 0; q < order; ++q) {
                    for (size_t i = 0; i < kLanes; ++i)
                        rows[i] = h_.segment(span((frame * antennas + a) * kStreams + s, i), 0) +
                                  q * h_.taps;
                    Transform(rows, h_.taps, Response(a, q) + s * pitch_);
                }
            }
            for (size_t i = 0; i < kLanes; ++i)
                rows[i] = problem_.received + span(frame * antennas + a, i) * n_;
            Transform(rows, n_, y_ + a * pitch_);
        }

        const V enough = DivideSubcarriers(order);
        if (order > 1) Descend(rough_order, FindGradient(order, rough_order), enough);
        for (size_t s = 0; s < kStreams; ++s) {
            fft_->Inverse(x_ + s * pitch_);
            cfloat* to[kLanes];
            for (size_t i = 0; i < kLanes; ++i)
                to[i] = estimates + span(frame * kStreams + s, i) * n_;
            LanesToRows(x_ + s * pitch_, n_, 1.f / n_, to);
        }
    }

    // After Solve: each stream's mean gain over frequency and time (Szego's limit of the trace),
    // with time sampled at the two Gauss nodes, where the quadratic term vanishes.
    void FindGains(size_t order, V* gains) const {
        V errors[kStreams];
        OTFS_EACH_STREAM(s) errors[s] = hn::Zero(d_);
        for (size_t k = 0; k < n_; ++k) {
            Matrix early(loading_), late(loading_);
            for (size_t a = 0; a < problem_.antennas; ++a) {
                Cx before[kStreams], after[kStreams];
                OTFS_EACH_STREAM(s) {
                    const Cx still = Response(a, 0)[s * pitch_ + k];
                    const Cx change =
                        order > 1 ? Scale(Response(a, 1)[s * pitch_ + k], 0.57735027f) : Cx::Zero();
                    before[s] = still - change, after[s] = still + change;
                }
                early.Add(before, 1), late.Add(after, 1);
            }
            early.Invert(), late.Invert();
            OTFS_EACH_STREAM(s)
            errors[s] = hn::Add(errors[s], hn::Add(early.Diagonal(s), late.Diagonal(s)));
        }
        OTFS_EACH_STREAM(s) {
            const V scale = hn::Mul(loading_[s], hn::Set(d_, 0.5f / n_));
            gains[s] = hn::NegMulAdd(errors[s], scale, hn::Set(d_, 1.f));
        }
    }

private:
    static constexpr size_t kMaxIterations = 200;

    // Of the first stream; the second's is a pitch further.
    Cx* Response(size_t a, size_t q) const {
        return responses_ + (a * h_.order + q) * kStreams * pitch_;
    }
    Cx* Part(size_t q) const { return parts_ + q * pitch_; }  // for q > 0
    LaneFft::Weighted Parts(size_t order) const {
        return {Part(1), pitch_, order - 1, weights_ + n_};
    }

    static HWY_INLINE void Gather(const Cx* array, size_t pitch, Cx* values) {
        OTFS_EACH_STREAM(s) values[s] = {array[s * pitch].re, array[s * pitch].im};
    }

    void Transform(const cfloat* const (&rows)[kLanes], size_t count, Cx* to) const {
        RowsToLanes(rows, count, to);
        for (size_t i = count; i < n_; ++i) to[i].re = to[i].im = hn::Zero(d_);
        fft_->Forward(to);
    }

    // Sets x to the one-tap solution, and returns the gradient power at which to stop.
    V DivideSubcarriers(size_t order) {
        V received = hn::Zero(d_), expected = hn::Zero(d_), loading = hn::Zero(d_);
        for (size_t k = 0; k < n_; ++k) {
            Matrix gram(loading_);
            Cx matched[kStreams], row[kStreams];
            OTFS_EACH_STREAM(s) matched[s] = Cx::Zero();
            for (size_t a = 0; a < problem_.antennas; ++a) {
                const Cx heard = y_[a * pitch_ + k];
                Gather(Response(a, 0) + k, pitch_, row), gram.Add(row, 1);
                OTFS_EACH_STREAM(s) matched[s] = AddProductConj(matched[s], heard, row[s]);
                if (order > 1) Gather(Response(a, 1) + k, pitch_, row), gram.Add(row, 1.f / 3);
                received = hn::Add(received, Norm(heard));
            }
            OTFS_EACH_STREAM(s) expected = hn::Add(expected, gram.Diagonal(s));
            gram.Invert(), gram.Apply(matched, row);
            new (preconditioner_ + k) Matrix(gram);
            OTFS_EACH_STREAM(s) x_[s * pitch_ + k] = row[s];
        }
        // The noise's energy is the loading times the energy that x must have had. What is left
        // unsolved gathers in the channel's nulls, where it grows as the noise falls.
        OTFS_EACH_STREAM(s) loading = hn::Add(loading, loading_[s]);
        const V relative_noise = hn::Div(hn::Mul(loading, hn::Set(d_, n_)), expected);
        const V share =
            hn::Mul(hn::Min(hn::Mul(relative_noise, hn::Set(d_, 8.f)), hn::Set(d_, 1.f)),
                    hn::Set(d_, problem_.tolerance));
        return hn::Mul(hn::Mul(relative_noise, received), hn::Max(share, hn::Set(d_, 1e-4f)));
    }

    // u = H^H between(a, k, H in). It first calls prepare(k), which sets in[k]; then halfway(),
    // once `between` has seen everything; and use(k) as each u[k] is ready.
    template <class Prepare, class Between, class Halfway, class Use>
    HWY_INLINE void RoundTrip(size_t order, size_t back_order, const Cx* in, Prepare prepare,
                              Between between, Halfway halfway, Use use) const {
        const size_t block = fft_->block_len(), pitch = pitch_;
        Cx *const part = Part(1), *const u = u_;
        const auto through = [&](const Cx* response, size_t k, Cx sum) HWY_ATTR {
            OTFS_EACH_STREAM(s) sum = AddProduct(sum, response[s * pitch + k], in[s * pitch + k]);
            return sum;
        };
        for (size_t a = 0; a < problem_.antennas; ++a) {
            const bool last = a + 1 == problem_.antennas;
            const Cx* const still = Response(a, 0);
            for (size_t start = 0; start < n_; start += block) {
                for (size_t k = start; !a && k < start + block; ++k) prepare(k);
                for (size_t q = 1; q < order; ++q) {
                    Cx* to = Part(q);
                    const Cx* response = Response(a, q);
                    for (size_t k = start; k < start + block; ++k)
                        to[k] = through(response, k, Cx::Zero());
                    fft_->InverseInner(to + start);
                }
            }
            fft_->Combine(Parts(order));
            for (size_t start = 0; start < n_; start += block) {
                fft_->ForwardInner(part + start);
                for (size_t k = start; k < start + block; ++k) {
                    const Cx value = between(a, k, through(still, k, part[k]));
                    for (size_t at = k; at < kStreams * pitch; at += pitch)
                        u[at] = AddProductConj(a ? u[at] : Cx::Zero(), value, still[at]);
                    part[k] = value;
                }
                fft_->InverseInner(part + start);
            }
            if (last) halfway();
            fft_->Spread(Parts(back_order));
            for (size_t start = 0; start < n_; start += block) {
                for (size_t q = 1; q < back_order; ++q) {
                    const Cx *from = Part(q), *response = Response(a, q);
                    fft_->ForwardInner(Part(q) + start);
                    for (size_t k = start; k < start + block; ++k) {
                        OTFS_EACH_STREAM(s)
                        u[s * pitch + k] =
                            AddProductConj(u[s * pitch + k], from[k], response[s * pitch + k]);
                    }
                }
                for (size_t k = start; last && k < start + block; ++k) use(k);
            }
        }
    }

    // g = H^H (y - H x) - loading x. Returns its power after preconditioning.
    HWY_NOINLINE V FindGradient(size_t order, size_t rough_order) const {
        Cx *const x = x_, *const g = g_, *const u = u_, *const y = y_;
        const Matrix* const weights = preconditioner_;
        const size_t pitch = pitch_;
        V rho = hn::Zero(d_);
        RoundTrip(
            order, rough_order, x, [](size_t) {},
            [&](size_t a, size_t k, Cx heard) HWY_ATTR { return y[a * pitch + k] - heard; }, [] {},
            [&](size_t k) HWY_ATTR {
                Cx gradient[kStreams];
                OTFS_EACH_STREAM(s)
                gradient[s] = ScaleAdd(x[s * pitch + k], hn::Neg(loading_[s]), u[s * pitch + k]);
                rho = hn::Add(rho, weights[k].Form(gradient));
                OTFS_EACH_STREAM(s) g[s * pitch + k] = gradient[s];
            });
        return rho;
    }

    // A lane that has finished stands still, so that its result owes nothing to the others.
    HWY_NOINLINE void Descend(size_t order, V rho, V goal) const {
        Cx *const x = x_, *const g = g_, *const p = p_, *const u = u_;
        const Matrix* const weights = preconditioner_;
        const size_t pitch = pitch_;
        V beta = hn::Zero(d_), alpha = beta, loading[kStreams];
        OTFS_EACH_STREAM(s) loading[s] = loading_[s];
        auto active = hn::Gt(rho, goal);
        for (size_t i = 0; i < kMaxIterations && !hn::AllFalse(d_, active); ++i) {
            V p_power = hn::Zero(d_), heard_power = hn::Zero(d_), next_rho = hn::Zero(d_);
            const auto turn = [&](size_t k) HWY_ATTR {
                Cx gradient[kStreams], direction[kStreams];
                Gather(g + k, pitch, gradient), weights[k].Apply(gradient, direction);
                OTFS_EACH_STREAM(s) {
                    if (i) direction[s] = ScaleAdd(p[s * pitch + k], beta, direction[s]);
                    p_power = hn::MulAdd(Norm(direction[s]), loading[s], p_power);
                    p[s * pitch + k] = direction[s];
                }
            };
            const auto hear = [&](size_t, size_t, Cx heard) HWY_ATTR {
                heard_power = hn::Add(heard_power, Norm(heard));
                return heard;
            };
            const auto choose_step = [&]() HWY_ATTR {
                alpha = hn::IfThenElseZero(active, hn::Div(rho, hn::Add(p_power, heard_power)));
            };
            RoundTrip(order, order, p, turn, hear, choose_step, [&](size_t k) HWY_ATTR {
                Cx gradient[kStreams];
                OTFS_EACH_STREAM(s) {
                    const size_t at = s * pitch + k;
                    gradient[s] =
                        ScaleAdd(ScaleAdd(p[at], loading[s], u[at]), hn::Neg(alpha), g[at]);
                    x[at] = ScaleAdd(p[at], alpha, x[at]);
                    g[at] = gradient[s];
                }
                next_rho = hn::Add(next_rho, weights[k].Form(gradient));
            });
            active = hn::And(active, hn::Gt(next_rho, goal));
            beta = hn::IfThenElseZero(active, hn::Div(next_rho, rho));
            rho = next_rho;
        }
    }

    static constexpr Floats d_{};
    const IterativeProblem problem_;
    const TapSeries h_;
    const size_t n_, pitch_;
    const LaneFft* fft_;
    V loading_[kStreams];
    Cx *x_, *g_, *u_, *p_;  // for each stream: estimate, gradient, H^H H direction, direction
    Cx* y_;  // for each antenna; the first lies in the last direction, not yet in use
    Cx *parts_, *responses_;
    Matrix* preconditioner_;
    float* weights_;  // the basis, and the transforms' scale
};

#undef OTFS_EACH_STREAM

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

template <size_t kStreams>
void SolveFrames(const IterativeProblem& problem, cfloat* estimates, float* gains) {
    // A term left out of the descent errs only on the correction, which is a small part of x.
    constexpr float kCorrectionShare = 0.2f;
    const Floats d;
    const TapSeries& h = problem.channel;
    const size_t symbols = problem.symbols, spans = problem.antennas * kStreams * symbols;
    ConjugateGradients<kStreams> solver(problem);
    for (size_t frame = 0; frame * spans < h.spans; ++frame, gains += kStreams) {
        const float* loading = problem.loading + frame * kStreams;
        const float negligible =
            problem.tolerance * *std::min_element(loading, loading + kStreams) / kStreams;
        const size_t order = TermsThatMatter(h, frame * spans, spans, negligible);
        const size_t rough =
            TermsThatMatter(h, frame * spans, spans, negligible / kCorrectionShare);
        std::fill_n(gains, kStreams, 0.f);
        for (size_t done = 0; done < symbols; done += kLanes) {
            size_t chosen[kLanes];  // idle lanes repeat the last
            for (size_t i = 0; i < kLanes; ++i) chosen[i] = std::min(done + i, symbols - 1);
            solver.Solve(frame, chosen, order, std::max<size_t>(rough, 2), estimates);
            V found[kStreams];
            solver.FindGains(order, found);
            const auto used = hn::FirstN(d, std::min(kLanes, symbols - done));
            for (size_t s = 0; s < kStreams; ++s)
                gains[s] += Sum(hn::IfThenElseZero(used, found[s])) / symbols;
        }
    }
}

void SolveIteratively(const IterativeProblem& problem, cfloat* estimates, float* gains) {
    (problem.streams == 1 ? SolveFrames<1> : SolveFrames<2>)(problem, estimates, gains);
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

void solve_iteratively(const IterativeProblem& problem, cfloat* estimates, float* gains) {
    [[maybe_unused]] const NoDenormals no_denormals;
    HWY_DYNAMIC_DISPATCH(SolveIteratively)(problem, estimates, gains);
}
}  // namespace gr::otfs
#endif
