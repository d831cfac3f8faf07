// SPDX-License-Identifier: GPL-3.0-or-later
// ZF by banded Gaussian elimination with partial pivoting. A moving channel often has a condition
// number above 1000, which rules out the normal equations in single precision.
//
// Only `taps` rows are alive at a time. Each has a slot; the pivot row leaves its slot to the next
// row, so rows are never swapped. Lanes lie along a row, whose columns are stored modulo `width`.
// An eliminated entry is left holding its rounding error, which then perturbs a later column by no
// more than rounding does anyway.
#include <algorithm>

#include "banded.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lu.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

// An array of complex numbers, addressed as vectors or one at a time.
struct Lanes {
    Cx* vectors;

    HWY_INLINE float* Parts(size_t i) const {
        return reinterpret_cast<float*>(vectors) + i + i / kLanes * kLanes;
    }
    HWY_INLINE cfloat Get(size_t i) const { return {Parts(i)[0], Parts(i)[kLanes]}; }
    HWY_INLINE void Put(size_t i, cfloat z) const {
        Parts(i)[0] = z.real(), Parts(i)[kLanes] = z.imag();
    }
    HWY_INLINE void Clear(size_t count) const {
        for (size_t v = 0; v < count; ++v) vectors[v] = Cx::Zero();
    }
};

// A fixed pseudo-random right-hand side. The size of its solution reveals a singular system.
HWY_INLINE cfloat Probe(size_t t) {
    uint32_t bits = static_cast<uint32_t>(t + 1) * 0x9E3779B1u;
    bits = (bits ^ bits >> 15) * 0x85EBCA6Bu;
    return cfloat(static_cast<int16_t>(bits >> 16), static_cast<int16_t>(bits ^ bits >> 13)) *
           3.74e-5f;  // unit mean power
}

class Elimination {
public:
    Elimination(const BandedSystems& systems, const Task& task, Scratch& scratch)
        : h_(systems.channel),
          task_(task),
          order_{h_.length, systems.cyclic},
          received_(systems.received + task.span * h_.length),
          n_(h_.length),
          row_vectors_(order_.bandwidth(h_.taps) / kLanes + 1),
          slot_vectors_((h_.taps + kLanes - 1) / kLanes),
          width_(row_vectors_ * kLanes) {
        const size_t small = (h_.taps + 2) * row_vectors_ + (5 + h_.order) * slot_vectors_;
        const size_t pivot_vectors = (3 * n_ + kLanes - 1) / kLanes;
        Cx* next = scratch.get<Cx>(small + pivot_vectors + n_ * row_vectors_);
        std::fill_n(next, small, Cx::Zero());
        const auto take = [&next](size_t count) { return (next += count) - count; };
        slots_ = take(h_.taps * row_vectors_);
        for (Lanes* each : {&column_, &multipliers_, &taps_, &sides_[0], &sides_[1]}) {
            each->vectors = take(slot_vectors_);
        }
        for (Lanes& each : solved_) each.vectors = take(row_vectors_);
        terms_ = take(h_.order * slot_vectors_);
        pivots_ = reinterpret_cast<cfloat*>(take(pivot_vectors));
        upper_ = next;
        for (size_t t = 0; t < h_.taps; ++t) Admit(t, t, 0, 0);
    }

    // Chooses the pivot of column p and the multiple of its row that each slot is to lose.
    HWY_INLINE void ChoosePivot(size_t p) {
        const Floats d;
        auto best = hn::Zero(d), where = hn::Zero(d);
        for (size_t v = 0; v < slot_vectors_; ++v) {
            const auto size = Norm(column_.vectors[v]);
            where = hn::IfThenElse(hn::Gt(size, best), hn::Iota(d, static_cast<float>(v * kLanes)), where);
            best = hn::Max(size, best);
        }
        const auto largest = hn::MaxOfLanes(d, best);
        where = hn::MaxOfLanes(d, hn::IfThenElseZero(hn::Eq(best, largest), where));
        slot_ = static_cast<size_t>(static_cast<int>(hn::GetLane(where)));
        const cfloat inverse = std::conj(column_.Get(slot_)) * (1 / hn::GetLane(largest));
        const cfloat side = sides_[0].Get(slot_), probe = sides_[1].Get(slot_);
        pivots_[3 * p] = inverse, pivots_[3 * p + 1] = side, pivots_[3 * p + 2] = probe;
        for (size_t v = 0; v < slot_vectors_; ++v) {
            const Cx factor = multipliers_.vectors[v] = column_.vectors[v] * Cx::Set(inverse);
            sides_[0].vectors[v] = SubProduct(sides_[0].vectors[v], factor, Cx::Set(side));
            sides_[1].vectors[v] = SubProduct(sides_[1].vectors[v], factor, Cx::Set(probe));
        }
    }

    HWY_INLINE void Eliminate(size_t p) {
        const size_t ring = ring_;
        ring_ = ring + 1 == width_ ? 0 : ring + 1;
        Cx* upper = upper_ + p * row_vectors_;
        for (size_t v = 0; v < row_vectors_; v += kChunk) UpdateChunk<kChunk>(v, upper);
        Lanes{upper}.Put(ring, 0);
        if (p + h_.taps < n_) {  // the next row is the one that starts at column p + 1
            const size_t c = order_.index(p + 1);
            Admit(order_.folded && p % 2 == 0 ? c : c + h_.taps - 1, slot_, p + 1, ring_);
        } else {
            Slot(slot_).Clear(row_vectors_);
        }
        const float* from = Slot(0).Parts(ring_);
        for (size_t s = 0; s < h_.taps; ++s, from += 2 * width_) {
            column_.Put(s, {from[0], from[kLanes]});
        }
    }

    // Call for p from n - 1 down to 0.
    HWY_INLINE void SubstituteBack(size_t p, cfloat* estimates) {
        ring_ = (ring_ ? ring_ : width_) - 1;
        const Cx* upper = upper_ + p * row_vectors_;
        Cx sums[2] = {Cx::Zero(), Cx::Zero()};
        for (size_t v = 0; v < row_vectors_; ++v) {
            for (int i = 0; i < 2; ++i) sums[i] = sums[i] + upper[v] * solved_[i].vectors[v];
        }
        const auto lane = hn::Eq(hn::Iota(Floats(), 0.f), hn::Set(Floats(), static_cast<int>(ring_ % kLanes)));
        cfloat x[2];
        for (int i = 0; i < 2; ++i) {
            x[i] = (pivots_[3 * p + 1 + i] - Sum(sums[i])) * pivots_[3 * p];
            Cx& old = solved_[i].vectors[ring_ / kLanes];
            const Cx fresh = Cx::Set(x[i]);
            old = {hn::IfThenElse(lane, fresh.re, old.re), hn::IfThenElse(lane, fresh.im, old.im)};
        }
        estimates[task_.span * n_ + order_.index(p)] = x[0];
        growth_ += std::norm(x[1]);
    }

    bool Doubtful() const { return !(growth_ * task_.power * kSingularPower < 1); }

private:
    static constexpr size_t kChunk = 6;  // vectors of the pivot row held in registers

    HWY_INLINE Lanes Slot(size_t slot) const { return {slots_ + slot * row_vectors_}; }

    template <size_t K>
    HWY_INLINE void UpdateChunk(size_t first, Cx* upper) {
        if constexpr (K > 1) {
            if (row_vectors_ - first < K) return UpdateChunk<K - 1>(first, upper);
        }
        Cx pivot[K];
        for (size_t k = 0; k < K; ++k) upper[first + k] = pivot[k] = Slot(slot_).vectors[first + k];
        const Lanes multipliers = multipliers_;
        const size_t pitch = row_vectors_;
        Cx* row = slots_ + first;
        for (size_t s = 0, slots = h_.taps; s < slots; ++s, row += pitch) {
            const Cx factor = Cx::Set(multipliers.Get(s));
            for (size_t k = 0; k < K; ++k) row[k] = SubProduct(row[k], factor, pivot[k]);
        }
    }

    // Puts row t of H into a slot. Its first column is at position p or later; p is `ring` modulo
    // the width.
    HWY_INLINE void Admit(size_t t, size_t slot, size_t p, size_t ring) {
        if (t - segment_start_ >= h_.segment_len || !loaded_) LoadSegment(t / h_.segment_len);
        const float* basis = h_.basis + (t - segment_start_);
        for (size_t v = 0; v < slot_vectors_; ++v) {
            Cx sum = Cx::Zero();
            for (size_t q = 0; q < h_.order; ++q) {
                sum = ScaleAdd(terms_[q * slot_vectors_ + v], hn::Set(Floats(), basis[q * h_.segment_len]), sum);
            }
            taps_.vectors[v] = sum;
        }
        const Lanes row = Slot(slot), taps = taps_;
        const Ordering order = order_;
        const size_t width = width_, count = order.folded ? h_.taps : std::min(h_.taps, t + 1);
        row.Clear(row_vectors_);
        for (size_t l = 0; l < count; ++l) {
            const size_t at = order.position(t >= l ? t - l : t + order.size - l) - p + ring;
            row.Put(at < width ? at : at - width, taps.Get(l));
        }
        column_.Put(slot, row.Get(ring));
        sides_[0].Put(slot, received_[t]);
        sides_[1].Put(slot, Probe(t));
    }

    void LoadSegment(size_t segment) {
        const cfloat* from = h_.segment(task_.span, segment);
        for (size_t q = 0; q < h_.order; ++q, from += h_.taps) {
            const Lanes term{terms_ + q * slot_vectors_};
            size_t l = 0;
            for (; l + kLanes <= h_.taps; l += kLanes) term.vectors[l / kLanes] = Cx::Load(from + l);
            for (; l < h_.taps; ++l) term.Put(l, from[l]);
        }
        segment_start_ = segment * h_.segment_len, loaded_ = true;
    }

    const TapSeries h_;
    const Task task_;
    const Ordering order_;
    const cfloat* const received_;
    const size_t n_, row_vectors_, slot_vectors_, width_;
    Cx *slots_, *terms_, *upper_;
    Lanes column_, multipliers_, taps_, sides_[2], solved_[2];
    cfloat* pivots_;  // for each column: 1 / pivot and the two right-hand sides
    size_t slot_ = 0, ring_ = 0, segment_start_ = 0;
    bool loaded_ = false;
    double growth_ = 0;
};

// Two systems take turns, so that the arithmetic of one hides the pivot search of the other.
void SolveByLu(const BandedSystems& systems, const Solutions& solutions, const Task* tasks,
               size_t count) {
    thread_local Scratch scratch[2];
    const size_t n = systems.unknowns;
    for (size_t i = 0; i < count; i += 2) {
        const bool pair = i + 1 < count;
        Elimination a(systems, tasks[i], scratch[0]), b(systems, tasks[i + pair], scratch[1]);
        a.ChoosePivot(0);
        for (size_t p = 0; p < n; ++p) {
            if (pair) b.ChoosePivot(p);
            a.Eliminate(p);
            if (pair) b.Eliminate(p);
            if (p + 1 < n) a.ChoosePivot(p + 1);
        }
        for (size_t p = n; p-- > 0;) {
            a.SubstituteBack(p, solutions.estimates);
            if (pair) b.SubstituteBack(p, solutions.estimates);
        }
        solutions.singular[tasks[i].span] = a.Doubtful();
        if (pair) solutions.singular[tasks[i + 1].span] = b.Doubtful();
    }
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(SolveByLu);

void solve_by_lu(const BandedSystems& systems, const Solutions& solutions, const Task* tasks,
                 size_t count) {
    HWY_DYNAMIC_DISPATCH(SolveByLu)(systems, solutions, tasks, count);
}
}  // namespace gr::otfs
#endif
