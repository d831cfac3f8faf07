// SPDX-License-Identifier: GPL-3.0-or-later
// ZF by banded Gaussian elimination with partial pivoting. A moving channel often has a condition
// number above 1000, which rules out the normal equations in single precision.
//
// Only `taps` rows are alive at a time. Each has a slot; the pivot row leaves its slot to the next
// row, so rows are never swapped. Lanes lie along a row, which starts at the current column.
#include <algorithm>
#include <cstring>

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
struct Planes {
    float *re, *im;

    HWY_INLINE Planes operator+(size_t i) const { return {re + i, im + i}; }
    HWY_INLINE Cx Load(size_t i) const { return Cx::Load(re + i, im + i); }
    HWY_INLINE void Store(size_t i, Cx z) const { z.Store(re + i, im + i); }
    HWY_INLINE cfloat Get(size_t i) const { return {re[i], im[i]}; }
    HWY_INLINE void Put(size_t i, cfloat z) const { re[i] = z.real(), im[i] = z.imag(); }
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
          height_(RoundUp(h_.taps, kLanes)),
          width_(RoundUp(order_.bandwidth(h_.taps) + 1, kLanes)),
          pitch_(2 * height_ + kLanes) {
        const size_t solved = RoundUp(n_ + width_, kLanes);
        const size_t zeroed = 2 * (h_.taps * pitch_ + (5 + 2 * h_.order) * height_ + 2 * solved);
        float* next = scratch.get<float>(zeroed + 2 * n_ * (width_ + 3));
        std::fill_n(next, zeroed, 0.f);
        const auto take = [&next](size_t count) {
            next += 2 * count;
            return Planes{next - 2 * count, next - count};
        };
        slots_ = take(h_.taps * pitch_);
        slots_.im = slots_.re + pitch_;  // the two planes of a slot lie together
        for (Planes* each : {&column_, &factors_, &taps_, &sides_[0], &sides_[1]}) {
            *each = take(height_);
        }
        for (Planes& each : terms_) each = take(h_.order * height_);
        for (Planes& each : solved_) each = take(solved);
        upper_ = take(n_ * width_);
        upper_.im = upper_.re + width_;
        pivots_ = reinterpret_cast<cfloat*>(next);
        for (size_t t = 0; t < h_.taps; ++t) Admit(t, t, 0);
    }

    // Chooses the pivot of column p and the multiple of its row that each slot is to lose.
    HWY_INLINE void ChoosePivot(size_t p) {
        const Floats d;
        const Planes column = column_, factors = factors_, sides[2] = {sides_[0], sides_[1]};
        const size_t height = height_;
        auto best = hn::Zero(d), where = hn::Zero(d), index = hn::Iota(d, 0.f);
        for (size_t s = 0; s < height; s += kLanes, index = hn::Add(index, hn::Set(d, kLanes))) {
            const auto size = Norm(column.Load(s));
            where = hn::IfThenElse(hn::Gt(size, best), index, where);
            best = hn::Max(size, best);
        }
        const auto largest = hn::MaxOfLanes(d, best);
        where = hn::MaxOfLanes(d, hn::IfThenElseZero(hn::Eq(best, largest), where));
        slot_ = static_cast<int>(hn::GetLane(where));
        const cfloat inverse = std::conj(column.Get(slot_)) * (1 / hn::GetLane(largest));
        const cfloat side = sides[0].Get(slot_), probe = sides[1].Get(slot_);
        pivots_[3 * p] = inverse, pivots_[3 * p + 1] = side, pivots_[3 * p + 2] = probe;
        for (size_t s = 0; s < height; s += kLanes) {
            const Cx factor = column.Load(s) * Cx::Set(inverse);
            factors.Store(s, factor);
            sides[0].Store(s, SubProduct(sides[0].Load(s), factor, Cx::Set(side)));
            sides[1].Store(s, SubProduct(sides[1].Load(s), factor, Cx::Set(probe)));
        }
    }

    HWY_INLINE void Eliminate(size_t p) {
        for (size_t i = 0; i < width_; i += kChunk * kLanes) UpdateChunk<kChunk>(i, Upper(p));
        const Planes column = column_;
        Planes row = slots_;
        for (size_t s = 0, slots = h_.taps, step = 2 * pitch_; s < slots; ++s, row = row + step) {
            std::memcpy(column.re + s, row.re, sizeof(float));
            std::memcpy(column.im + s, row.im, sizeof(float));
        }
        if (p + h_.taps < n_) {  // the next row is the one that starts at column p + 1
            const size_t c = order_.index(p + 1);
            Admit(order_.folded && p % 2 == 0 ? c : c + h_.taps - 1, slot_, p + 1);
        } else {
            std::fill_n(Slot(slot_).re, 2 * pitch_, 0.f);
            column.Put(slot_, 0);
        }
    }

    // Call for p from n - 1 down to 0.
    HWY_INLINE void SubstituteBack(size_t p, cfloat* estimates) {
        const Planes upper = Upper(p), known[2] = {solved_[0] + (p + 1), solved_[1] + (p + 1)};
        Cx sums[2] = {Cx::Zero(), Cx::Zero()};
        for (size_t i = width_; i > 0;) {  // the newest unknowns last, as they are still in flight
            i -= kLanes;
            for (int k = 0; k < 2; ++k)
                sums[k] = AddProduct(sums[k], upper.Load(i), known[k].Load(i));
        }
        const cfloat* pivot = pivots_ + 3 * p;
        const cfloat x = (pivot[1] - Sum(sums[0])) * pivot[0];
        const cfloat probe = (pivot[2] - Sum(sums[1])) * pivot[0];
        solved_[0].Put(p, x), solved_[1].Put(p, probe);
        estimates[task_.span * n_ + order_.index(p)] = x;
        growth_ += std::norm(probe);
    }

    bool Doubtful() const { return !(growth_ * task_.power * kSingularPower < 1); }

private:
    static constexpr size_t kChunk = 6;  // vectors of the pivot row held in registers

    HWY_INLINE Planes Slot(size_t slot) const { return slots_ + 2 * pitch_ * slot; }
    HWY_INLINE Planes Upper(size_t p) const { return upper_ + 2 * width_ * p; }

    // Subtracts the pivot row from part of every slot, which moves one column to the left.
    template <size_t K>
    HWY_INLINE void UpdateChunk(size_t first, Planes upper) {
        if constexpr (K > 1) {
            if (width_ - first < K * kLanes) return UpdateChunk<K - 1>(first, upper);
        }
        Cx pivot[K];
        for (size_t k = 0; k < K; ++k) {
            upper.Store(first + k * kLanes, pivot[k] = Slot(slot_).Load(first + k * kLanes + 1));
        }
        const Planes factors = factors_;
        Planes row = slots_ + first;
        for (size_t s = 0, slots = h_.taps, step = 2 * pitch_; s < slots; ++s, row = row + step) {
            const Cx factor = Cx::Set(factors.Get(s));
            for (size_t k = 0; k < K; ++k) {
                row.Store(k * kLanes, SubProduct(row.Load(k * kLanes + 1), factor, pivot[k]));
            }
        }
    }

    // Puts row t of H into a slot whose first column is at position p.
    HWY_INLINE void Admit(size_t t, size_t slot, size_t p) {
        if (t - segment_start_ >= h_.segment_len || !loaded_) LoadSegment(t / h_.segment_len);
        const size_t L = h_.taps;
        const Planes row = Slot(slot);
        // Away from the ends and the middle, the taps fill every other column, in or out of order.
        const bool upper_half = order_.folded && t + 1 >= L && 2 * t < n_ && p == 2 * (t + 1 - L);
        const bool lower_half = order_.folded && 2 * t >= n_ + 2 * L && p == order_.position(t);
        if (upper_half || lower_half) {
            for (size_t l = 0; l < height_; l += kLanes) {
                const Cx taps = Evaluate(terms_[upper_half], t, l);
                hn::StoreInterleaved2(taps.re, hn::Zero(Floats()), Floats(), row.re + 2 * l);
                hn::StoreInterleaved2(taps.im, hn::Zero(Floats()), Floats(), row.im + 2 * l);
            }
        } else {
            for (size_t l = 0; l < height_; l += kLanes) taps_.Store(l, Evaluate(terms_[0], t, l));
            std::fill_n(row.re, 2 * pitch_, 0.f);
            for (size_t l = 0; l < (order_.folded ? L : std::min(L, t + 1)); ++l) {
                row.Put(order_.position(t >= l ? t - l : t + n_ - l) - p, taps_.Get(l));
            }
        }
        column_.Put(slot, row.Get(0));
        sides_[0].Put(slot, received_[t]);
        sides_[1].Put(slot, Probe(t));
    }

    HWY_INLINE Cx Evaluate(Planes terms, size_t t, size_t l) const {
        const float* basis = h_.basis + (t - segment_start_);
        Cx sum = Cx::Zero();
        for (size_t q = 0; q < h_.order; ++q, basis += h_.segment_len, l += height_) {
            sum = ScaleAdd(terms.Load(l), hn::Set(Floats(), *basis), sum);
        }
        return sum;
    }

    void LoadSegment(size_t segment) {
        const cfloat* from = h_.segment(task_.span, segment);
        for (size_t q = 0; q < h_.order; ++q) {
            for (size_t l = 0; l < h_.taps; ++l, ++from) {
                terms_[0].Put(q * height_ + l, *from);
                terms_[1].Put(q * height_ + h_.taps - 1 - l, *from);
            }
        }
        segment_start_ = segment * h_.segment_len, loaded_ = true;
    }

    const TapSeries h_;
    const Task task_;
    const Ordering order_;
    const cfloat* const received_;
    const size_t n_, height_, width_, pitch_;
    Planes slots_, upper_, column_, factors_, taps_;
    Planes terms_[2];              // of the current segment, in order and reversed
    Planes sides_[2], solved_[2];  // for the received samples and for the probe
    cfloat* pivots_;               // for each column: 1 / pivot and the two right-hand sides
    size_t slot_ = 0, segment_start_ = 0;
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
