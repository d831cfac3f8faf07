// SPDX-License-Identifier: GPL-3.0-or-later
// Lanes lie along a row of cells. An observation uses only the mean and the variance of a cell's
// message, and damping mixes probabilities, so those two are all that is kept of it.
#include <gnuradio/otfs/detectors.h>

#include <algorithm>
#include <cmath>

#include "denormals.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "messages.cc"
// clang-format off
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {
namespace {

using Vector = hn::Vec<Floats>;
constexpr Floats d;
constexpr float kCertain = 40;  // a log of odds
static_assert(Messages::kTile % kLanes == 0);

// Complex values, each with a variance or a precision, as three arrays `pitch` apart.
struct Planes {
    float* first;
    size_t pitch;

    HWY_INLINE Cx value(size_t i) const { return Cx::Load(first + i, first + pitch + i); }
    HWY_INLINE Vector spread(size_t i) const { return hn::LoadU(d, first + 2 * pitch + i); }
    HWY_INLINE void Store(size_t i, Cx z, Vector v) const {
        z.Store(first + i, first + pitch + i);
        hn::StoreU(v, d, first + 2 * pitch + i);
    }
    HWY_INLINE cfloat one_value(size_t i) const { return {first[i], first[pitch + i]}; }
    HWY_INLINE float one_spread(size_t i) const { return first[2 * pitch + i]; }
    HWY_INLINE void StoreOne(size_t i, cfloat z, float v) const {
        first[i] = z.real(), first[pitch + i] = z.imag(), first[2 * pitch + i] = v;
    }
};

// Each row of observations is held twice over, so that a cyclic shift is a plain offset.
class ShiftedRows {
public:
    ShiftedRows(const Graph& graph, const Messages& sums) : g_(graph), sums_(sums) {
        const size_t size = g_.observations / g_.length * pitch();
        thread_local Scratch scratch, offsets;
        float* memory = scratch.get<float>(6 * size + 3 * pitch());
        std::fill_n(memory, 6 * size + 3 * pitch(), 0.f);
        old_ = {memory, size}, new_ = {memory + 3 * size, size};
        turns_ = {memory + 6 * size, pitch()};
        offsets_ = offsets.get<size_t>(g_.edges);
        for (size_t k = 0; k < g_.length; ++k) {
            turns_.StoreOne(k, std::polar(1.f, float(-2 * M_PI * k / g_.length)), 0);
        }
        for (size_t i = 0; i < g_.observations; ++i) {
            old_.StoreOne(place(i), sums.residual[i], sums.variance[i]);
            old_.StoreOne(place(i) + g_.length, sums.residual[i], sums.variance[i]);
        }
    }
    void StartRow(size_t row) {
        first_ = row * g_.edges;
        for (size_t e = 0; e < g_.edges; ++e) offsets_[e] = place(g_.targets[first_ + e]);
    }
    HWY_INLINE Cx Gain(size_t edge, size_t k) const {
        const Cx gain = Cx::Set(g_.gains[first_ + edge]);
        return g_.late[first_ + edge] ? gain * turns_.value(k) : gain;
    }
    HWY_INLINE void Load(size_t edge, size_t k, Cx& residual, Vector& variance) const {
        residual = old_.value(offsets_[edge] + k), variance = old_.spread(offsets_[edge] + k);
    }
    HWY_INLINE void Add(size_t edge, size_t k, Cx mean, Vector variance) const {
        const size_t i = offsets_[edge] + k;
        new_.Store(i, new_.value(i) + mean, hn::Add(new_.spread(i), variance));
    }
    void Finish(const cfloat* received) const {
        for (size_t i = 0; i < g_.observations; ++i) {
            const size_t once = place(i), again = once + g_.length;
            sums_.residual[i] = received[i] - new_.one_value(once) - new_.one_value(again);
            sums_.variance[i] = new_.one_spread(once) + new_.one_spread(again);
        }
    }

private:
    size_t pitch() const { return 2 * g_.length + kLanes; }
    size_t place(uint32_t i) const {
        return i / uint32_t(g_.length) * pitch() + i % uint32_t(g_.length);
    }
    const Graph g_;
    const Messages sums_;
    Planes old_, new_, turns_;
    size_t *offsets_, first_ = 0;
};

// Any graph, a lane at a time.
class ListedEdges {
public:
    ListedEdges(const Graph& graph, const Messages& sums) : g_(graph), sums_(sums) {
        thread_local Scratch scratch;
        new_ = {scratch.get<float>(3 * g_.observations), g_.observations};
        std::fill_n(new_.first, 3 * g_.observations, 0.f);
    }
    void StartRow(size_t) {}
    HWY_INLINE Cx Gain(size_t edge, size_t k) const {
        return LoadUpTo(g_.gains + edge * g_.length + k, g_.length - k);
    }
    HWY_INLINE void Load(size_t edge, size_t k, Cx& residual, Vector& variance) const {
        float memory[3 * kLanes] = {};
        const Planes lanes{memory, kLanes};
        for (size_t lane = 0; lane < std::min(kLanes, g_.length - k); ++lane) {
            const size_t i = g_.targets[edge * g_.length + k + lane];
            lanes.StoreOne(lane, sums_.residual[i], sums_.variance[i]);
        }
        residual = lanes.value(0), variance = lanes.spread(0);
    }
    HWY_INLINE void Add(size_t edge, size_t k, Cx mean, Vector variance) const {
        float memory[3 * kLanes];
        const Planes lanes{memory, kLanes};
        lanes.Store(0, mean, variance);
        for (size_t lane = 0; lane < std::min(kLanes, g_.length - k); ++lane) {
            const size_t i = g_.targets[edge * g_.length + k + lane];
            new_.StoreOne(i, new_.one_value(i) + lanes.one_value(lane),
                          new_.one_spread(i) + lanes.one_spread(lane));
        }
    }
    void Finish(const cfloat* received) const {
        for (size_t i = 0; i < g_.observations; ++i) {
            sums_.residual[i] = received[i] - new_.one_value(i);
            sums_.variance[i] = new_.one_spread(i);
        }
    }

private:
    const Graph g_;
    const Messages sums_;
    Planes new_;
};

HWY_INLINE Vector Odds(Vector log) { return hn::Exp(d, hn::Max(log, hn::Set(d, -kCertain))); }

HWY_INLINE Vector LogLikelihood(cfloat level, Cx weighted_mean, Vector precision) {
    const Cx twice = Cx::Set(2.f * level);
    const Vector energy = hn::Mul(hn::Set(d, std::norm(level)), precision);
    return hn::MulAdd(twice.re, weighted_mean.re, hn::MulSub(twice.im, weighted_mean.im, energy));
}

// The mean and variance of a symbol, given Gaussian evidence. Returns its highest probability.
HWY_INLINE Vector Posterior(const Alphabet& alphabet, Cx weighted_mean, Vector precision, Cx& mean,
                            Vector& variance) {
    const Vector one = hn::Set(d, 1.f);
    Vector highest = one;
    mean = Cx::Zero(), variance = hn::Zero(d);
    for (size_t axis = 0; axis < alphabet.axes; ++axis) {
        const cfloat* levels = alphabet.levels + axis * alphabet.size;
        Cx sum = Cx::Set(levels[0]);
        Vector share, energy = hn::Set(d, std::norm(levels[0]));
        if (alphabet.size == 2) {  // opposite levels need one exponential
            const Vector log = LogLikelihood(2.f * levels[0], weighted_mean, hn::Zero(d));
            const Vector odds = Odds(hn::Neg(hn::Abs(log)));
            share = hn::Div(one, hn::Add(one, odds));
            sum = Scale(sum, hn::CopySign(hn::Mul(hn::Sub(one, odds), share), log));
        } else {
            Vector top = LogLikelihood(levels[0], weighted_mean, precision), total = hn::Zero(d);
            for (size_t i = 1; i < alphabet.size; ++i) {
                top = hn::Max(top, LogLikelihood(levels[i], weighted_mean, precision));
            }
            sum = Cx::Zero(), energy = hn::Zero(d);
            for (size_t i = 0; i < alphabet.size; ++i) {
                const Vector log = LogLikelihood(levels[i], weighted_mean, precision);
                const Vector odds = Odds(hn::Sub(log, top));
                total = hn::Add(total, odds);
                sum = ScaleAdd(Cx::Set(levels[i]), odds, sum);
                energy = hn::MulAdd(hn::Set(d, std::norm(levels[i])), odds, energy);
            }
            share = hn::Div(one, total);
            sum = Scale(sum, share), energy = hn::Mul(energy, share);
        }
        mean = mean + sum;
        variance = hn::Add(variance, hn::Max(hn::Sub(energy, Norm(sum)), hn::Zero(d)));
        highest = hn::Mul(highest, share);
    }
    return highest;
}

// From the observations to a vector of cells: each takes the other cells for Gaussian noise.
template <class Edges>
HWY_INLINE void Gather(const Edges& edges, size_t count, size_t k, float noise_var, Planes sent,
                       Planes heard, Cx& weighted_mean, Vector& precision) {
    weighted_mean = Cx::Zero(), precision = hn::Zero(d);
    for (size_t e = 0, i = 0; e < count; ++e, i += 3 * kLanes) {
        Cx residual;
        Vector variance;
        edges.Load(e, k, residual, variance);
        const Cx gain = edges.Gain(e, k);
        const Vector others =
            hn::Max(hn::NegMulAdd(Norm(gain), sent.spread(i), variance), hn::Zero(d));
        const Vector weight = hn::Div(hn::Set(d, 1.f), hn::Add(others, hn::Set(d, noise_var)));
        const Cx matched = Scale(Conj(gain) * AddProduct(residual, gain, sent.value(i)), weight);
        const Vector own = hn::Mul(Norm(gain), weight);
        heard.Store(i, matched, own);
        weighted_mean = weighted_mean + matched, precision = hn::Add(precision, own);
    }
}

// And back: each observation is told what the others said. `unknown` is 1 or 0.
template <class Edges>
HWY_INLINE void Scatter(const Edges& edges, size_t count, size_t k, const Alphabet& alphabet,
                        float damping, Vector unknown, Planes sent, Planes heard, Cx weighted_mean,
                        Vector precision) {
    const Vector taken = hn::Mul(hn::Set(d, damping), unknown), kept = hn::Set(d, 1 - damping);
    for (size_t e = 0, i = 0; e < count; ++e, i += 3 * kLanes) {
        Cx mean;
        Vector variance;
        Posterior(alphabet, weighted_mean - heard.value(i), hn::Sub(precision, heard.spread(i)),
                  mean, variance);
        const Cx step = mean - sent.value(i);
        variance = hn::MulAdd(taken, hn::MulAdd(kept, Norm(step), variance),
                              hn::Mul(kept, sent.spread(i)));
        sent.Store(i, ScaleAdd(step, taken, sent.value(i)), variance);
    }
    // In a loop of its own, or the overlapping stores of neighbouring edges hold up the above.
    for (size_t e = 0, i = 0; e < count; ++e, i += 3 * kLanes) {
        const Cx gain = edges.Gain(e, k);
        edges.Add(e, k, gain * sent.value(i), hn::Mul(Norm(gain), sent.spread(i)));
    }
}

template <class Edges>
size_t Pass(const Graph& graph, const Alphabet& alphabet, const cfloat* received,
            const bool* unknown, float noise_var, float damping, float sure,
            const Messages& messages, const Evidence& evidence) {
    Edges edges(graph, messages);
    thread_local Scratch scratch;
    const Planes heard{scratch.get<float>(3 * kLanes * graph.edges), kLanes};
    Planes sent{messages.of_cells, kLanes};
    size_t sure_cells = 0;
    for (size_t row = 0; row < graph.rows; ++row) {
        edges.StartRow(row);
        for (size_t k = 0; k < graph.length; k += kLanes, sent.first += 3 * kLanes * graph.edges) {
            const size_t cell = row * graph.length + k, cells = std::min(kLanes, graph.length - k);
            if (std::none_of(unknown + cell, unknown + cell + cells, [](bool b) { return b; })) {
                continue;
            }
            float lanes[kLanes] = {};
            std::copy_n(unknown + cell, cells, lanes);
            const Vector is_unknown = hn::LoadU(d, lanes);
            Cx weighted_mean, mean;
            Vector precision, variance;
            Gather(edges, graph.edges, k, noise_var, sent, heard, weighted_mean, precision);
            Scatter(edges, graph.edges, k, alphabet, damping, is_unknown, sent, heard,
                    weighted_mean, precision);
            const Vector highest = Posterior(alphabet, weighted_mean, precision, mean, variance);
            sure_cells += hn::CountTrue(d, hn::Ge(hn::Mul(highest, is_unknown), hn::Set(d, sure)));
            StoreUpTo(weighted_mean, cells, evidence.weighted_mean + cell);
            hn::StoreU(precision, d, lanes);
            std::copy_n(lanes, cells, evidence.precision + cell);
        }
    }
    edges.Finish(received);
    return sure_cells;
}

}  // namespace

size_t PassMessages(const Graph& graph, const Alphabet& alphabet, const cfloat* received,
                    const bool* unknown, float noise_var, float damping, float sure,
                    const Messages& messages, const Evidence& evidence) {
    return (graph.late ? Pass<ShiftedRows> : Pass<ListedEdges>)(graph, alphabet, received, unknown,
                                                                noise_var, damping, sure, messages,
                                                                evidence);
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(PassMessages);

size_t pass_messages(const Graph& graph, const Alphabet& alphabet, const cfloat* received,
                     const bool* unknown, float noise_var, float damping, float sure,
                     const Messages& messages, const Evidence& evidence) {
    [[maybe_unused]] const NoDenormals no_denormals;
    return HWY_DYNAMIC_DISPATCH(PassMessages)(graph, alphabet, received, unknown, noise_var,
                                              damping, sure, messages, evidence);
}
}  // namespace gr::otfs
#endif
