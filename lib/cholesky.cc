// SPDX-License-Identifier: GPL-3.0-or-later
// MMSE by a banded Cholesky factorization of H^H H + noise_var I. Each lane is one system.
#include <algorithm>
#include <cmath>
#include <cstring>

#include "banded.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cholesky.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

template <class D>
class Cholesky {
    using T = hn::TFromD<D>;
    using V = hn::Vec<D>;
    using C = Complex<D>;
    using Index = ptrdiff_t;
    static constexpr size_t kWidth = hn::MaxLanes(D());
    static constexpr size_t kStored = sizeof(V) / sizeof(T);  // one lane fills a whole register
    static constexpr Index kRows = 3, kColumns = 2;           // the block of sums held in registers
    static constexpr Index kGram = 4;                         // inner products computed together

public:
    Cholesky(const BandedSystems& systems, const Solutions& solutions, Scratch& scratch)
        : systems_(systems),
          out_(solutions),
          order_{systems.unknowns, systems.cyclic},
          n_(systems.unknowns),
          length_(systems.channel.length),
          taps_(systems.channel.taps),
          band_(RoundUp(std::min<size_t>(order_.bandwidth(taps_), n_ - 1), kColumns)),
          pitch_(band_ + kRows) {
        const Index rows = RoundUp(n_, kRows), terms = systems.channel.order * taps_;
        columns_ =
            scratch.get<C>(n_ * taps_ + length_ + (rows + 1) * (pitch_ + 2) + terms + pitch_);
        received_ = columns_ + n_ * taps_;
        solution_ = received_ + length_;
        terms_ = solution_ + rows;
        spare_ = terms_ + terms;
        factor_ = spare_ + pitch_;
    }

    void Solve(const Task* tasks, size_t count) {
        for (size_t first = 0; first < count; first += kWidth) {
            // Idle lanes repeat the last system.
            for (size_t i = 0; i < kWidth; ++i) lanes_[i] = tasks[std::min(first + i, count - 1)];
            LoadSystems();
            if (loading_[0] < 0) {
                TestDefiniteness();
                continue;
            }
            for (Index p = 0; p < n_; p += kRows) FactorRows(p);
            SubstituteBack();
            Report();
        }
    }

private:
    // H^H H - s I has a Cholesky factor only if every direction of H has more power than s.
    void TestDefiniteness() {
        bool failed[kWidth] = {};
        size_t standing = kWidth;
        for (Index p = 0; p < n_ && standing; p += kRows) {
            FactorRows(p);
            for (Index r = p; r < std::min(p + kRows, n_); ++r) {
                const T* inverses = reinterpret_cast<const T*>(Row(r) + r);
                for (size_t i = 0; i < kWidth; ++i) {
                    if (!failed[i] && !std::isfinite(inverses[i])) failed[i] = true, --standing;
                }
            }
        }
        for (size_t i = 0; i < kWidth; ++i) out_.singular[lanes_[i].span] = failed[i];
    }

    // Row p of the lower factor, indexed by column. Its diagonal holds the reciprocal. The row is
    // stored from column p - band - kRows + 1, so that a block of rows needs no edge cases.
    HWY_INLINE C* Row(Index p) const { return factor_ + (p + 1) * pitch_ - 1 - p; }
    // Column c of H, from its diagonal down.
    HWY_INLINE C* Column(Index c) const { return columns_ + c * taps_; }

    template <class From>
    HWY_INLINE void Transpose(From from, Index count, C* to) const {
        for (size_t lane = 0; lane < kWidth; ++lane) {
            const cfloat* values = from(lanes_[lane].span);
            T* lanes = reinterpret_cast<T*>(to) + lane;
            for (Index i = 0; i < count; ++i) {
                lanes[2 * kStored * i] = values[i].real();
                lanes[2 * kStored * i + kStored] = values[i].imag();
            }
        }
    }

    void LoadSystems() {
        const TapSeries& h = systems_.channel;
        for (size_t i = 0; i < kWidth; ++i) {
            const double floor = std::max(1e-2 * kSingularPower * lanes_[i].power, 1e-100);
            const double noise = systems_.noise_var[lanes_[i].span];
            loading_[i] = noise < 0 ? noise : std::max(noise, floor);
        }
        Transpose([&](size_t span) { return systems_.received + span * length_; }, length_,
                  received_);
        if (!systems_.cyclic) std::memset(static_cast<void*>(columns_), 0, n_ * taps_ * sizeof(C));
        for (Index t = 0, offset = 0, segment = 0; t < length_; ++t, ++offset) {
            if (t == 0 || offset == static_cast<Index>(h.segment_len)) {
                Transpose([&](size_t span) { return h.segment(span, segment); }, h.order * taps_,
                          terms_);
                offset = 0, ++segment;
            }
            Index l = 0;
            for (; l + 4 <= taps_; l += 4) EvaluateTaps<4>(t, offset, l);
            for (; l < taps_; ++l) EvaluateTaps<1>(t, offset, l);
        }
    }

    template <Index K>
    HWY_INLINE void EvaluateTaps(Index t, Index offset, Index l) {
        const TapSeries& h = systems_.channel;
        C taps[K];
        for (C& tap : taps) tap = C::Zero();
        for (size_t q = 0; q < h.order; ++q) {
            const V weight = hn::Set(D(), h.basis[q * h.segment_len + offset]);
            for (Index k = 0; k < K; ++k) {
                taps[k] = ScaleAdd(terms_[q * taps_ + l + k], weight, taps[k]);
            }
        }
        for (Index k = 0; k < K; ++k) {
            Index c = t - l - k;
            if (c < 0 && systems_.cyclic) c += n_;
            if (c >= 0 && c < n_) Column(c)[l + k] = taps[k];
        }
    }

    // Adds to `row` the inner products of column c with the K columns from distance d onward, in
    // the direction kStep. Column c + d overlaps it in all but d of its taps.
    template <Index kStep, Index K>
    HWY_INLINE void AddInnerProducts(Index c, Index d, C* row) const {
        const C *own = Column(c), *others[K];
        C* targets[K];
        C sums[K];
        for (Index k = 0; k < K; ++k) {
            Index other = c + kStep * (d + k);
            other += other < 0 ? n_ : other >= n_ ? -n_ : 0;
            others[k] = Column(other) - kStep * (d + k);
            targets[k] = row + order_.position(other);
            sums[k] = *targets[k];
        }
        // All K columns reach taps `low` to `high` - 1 of this one; the nearer ones reach further.
        const Index low = kStep > 0 ? d + K - 1 : 0, high = kStep > 0 ? taps_ : taps_ - d - K + 1;
        for (Index l = low; l < high; ++l) {
            const C tap = InRegister(own[l]);
            for (Index k = 0; k < K; ++k) {
                sums[k] = AddProductConj(sums[k], InRegister(others[k][l]), tap);
            }
        }
        for (Index extra = 1; extra < K; ++extra) {
            const Index l = kStep > 0 ? low - extra : high - 1 + extra;
            for (Index k = 0; k < K - extra; ++k) {
                sums[k] = AddProductConj(sums[k], others[k][l], own[l]);
            }
        }
        for (Index k = 0; k < K; ++k) *targets[k] = sums[k];
    }

    // Handles the columns at distances `from` to `to` - 1.
    template <Index kStep>
    HWY_INLINE void AddNeighbours(Index c, Index from, Index to, C* row) const {
        to = std::min(to, taps_);
        for (; from + kGram <= to; from += kGram) AddInnerProducts<kStep, kGram>(c, from, row);
        for (; from < to; ++from) AddInnerProducts<kStep, 1>(c, from, row);
    }

    // Row p of the normal equations, up to the diagonal, and its right-hand side.
    HWY_NOINLINE void FormRow(Index p) {
        C* row = Row(p);
        for (Index j = p - pitch_ + 1; j <= p; ++j) row[j] = C::Zero();
        row[p].re = hn::LoadU(D(), loading_);
        solution_[p] = C::Zero();
        if (p >= n_) return;
        // The p columns eliminated before this one lie next to it, on one side, round the circle.
        const Index c = order_.index(p);
        if (order_.folded && p % 2) {
            AddNeighbours<1>(c, 0, p + 1, row);
            AddNeighbours<-1>(c, n_ - p, n_, row);
        } else {
            AddNeighbours<-1>(c, 0, p + 1, row);
            if (order_.folded) AddNeighbours<1>(c, n_ - p, n_, row);
        }
        C sums[2] = {C::Zero(), C::Zero()};
        for (Index l = 0; l < taps_; ++l) {
            const Index t = c + l < length_ ? c + l : c + l - length_;  // else the tap is zero
            sums[0] = AddProductConj(sums[0], received_[t], Column(c)[l]);
            std::swap(sums[0], sums[1]);
        }
        solution_[p] = sums[0] + sums[1];
    }

    // Finishes columns j to j + K - 1 of rows p to p + kRows - 1, which are zero before `first`.
    template <Index K>
    HWY_INLINE void FactorBlock(Index p, Index j, Index first) {
        C* rows[kRows];
        const C* above[K];
        C sums[kRows][K];
        for (Index k = 0; k < K; ++k) above[k] = Row(j + k);
        for (Index r = 0; r < kRows; ++r) {
            rows[r] = Row(p + r);
            for (Index k = 0; k < K; ++k) sums[r][k] = rows[r][j + k];
        }
        for (Index i = first; i < j; ++i) SubtractOuter(sums, rows, above, i);
        for (Index k = 0; k < K; ++k) {
            for (Index r = 0; r < kRows; ++r) {
                const C entry = Scale(sums[r][k], above[k][j + k].re);
                rows[r][j + k] = entry;
                for (Index m = k + 1; m < K; ++m) {
                    sums[r][m] = SubProductConj(sums[r][m], entry, above[m][j + k]);
                }
            }
        }
    }

    // sums[r][k] -= rows[r][i] conj(above[k][i]), in an order that needs just four more registers.
    template <Index K>
    static HWY_INLINE void SubtractOuter(C (&sums)[kRows][K], C* const (&rows)[kRows],
                                         const C* const (&above)[K], Index i) {
        V parts[K];
        for (Index k = 0; k < K; ++k) parts[k] = InRegister(above[k][i].re);
        for (Index r = 0; r < kRows; ++r) {
            const V re = InRegister(rows[r][i].re);
            for (Index k = 0; k < K; ++k)
                sums[r][k].re = hn::NegMulAdd(re, parts[k], sums[r][k].re);
            const V im = InRegister(rows[r][i].im);
            for (Index k = 0; k < K; ++k)
                sums[r][k].im = hn::NegMulAdd(im, parts[k], sums[r][k].im);
        }
        asm volatile("" ::: "memory");  // reload rather than spill
        for (Index k = 0; k < K; ++k) parts[k] = InRegister(above[k][i].im);
        for (Index r = 0; r < kRows; ++r) {
            const V im = InRegister(rows[r][i].im);
            for (Index k = 0; k < K; ++k)
                sums[r][k].re = hn::NegMulAdd(im, parts[k], sums[r][k].re);
            const V re = InRegister(rows[r][i].re);
            for (Index k = 0; k < K; ++k) sums[r][k].im = hn::MulAdd(re, parts[k], sums[r][k].im);
        }
    }

    struct Stream {
        const C* next;
        Index count;
    };

    static HWY_INLINE void Prefetch(const C* from, Index count) {
        const char* bytes = reinterpret_cast<const char*>(from);
        for (size_t i = 0; i < count * sizeof(C); i += 64) __builtin_prefetch(bytes + i, 0, 2);
    }

    HWY_NOINLINE void FactorLeft(Index p, Index first) {
        Index j = first;
        // Meanwhile, fetch what the next rows will touch: it lies beyond the second-level cache.
        Stream streams[kRows + 1] = {{Row(p + kRows) + p + kRows - pitch_ + 1, kRows * pitch_}};
        for (Index r = 0; r < kRows; ++r) {
            const Index ahead = p + kRows + r;
            streams[r + 1] = ahead < n_ ? Stream{Column(order_.index(ahead)), taps_} : Stream{};
        }
        const Index blocks = std::max<Index>((p - first) / kColumns, 1);
        for (Stream& stream : streams) stream.count = (stream.count + blocks - 1) / blocks;
        for (; j + kColumns <= p; j += kColumns) {
            for (Stream& stream : streams)
                Prefetch(stream.next, stream.count), stream.next += stream.count;
            FactorBlock<kColumns>(p, j, first);
        }
        for (; j < p; ++j) FactorBlock<1>(p, j, first);
    }

    // Rows p to p + kRows - 1 of the factor, and of the forward substitution.
    void FactorRows(Index p) {
        const Index first = std::max<Index>(p - band_, 0);
        C* rows[kRows];
        for (Index r = 0; r < kRows; ++r) FormRow(p + r), rows[r] = Row(p + r);
        FactorLeft(p, first);

        C corner[kRows][kRows], right[kRows];
        for (Index r = 0; r < kRows; ++r) {
            right[r] = solution_[p + r];
            for (Index k = 0; k <= r; ++k) corner[r][k] = rows[r][p + k];
        }
        const auto eliminate = [&](Index i, Index from) HWY_ATTR {
            for (Index r = from; r < kRows; ++r) {
                const C entry = rows[r][i];
                right[r] = SubProduct(right[r], entry, solution_[i]);
                for (Index k = from; k < r; ++k) {
                    corner[r][k] = SubProductConj(corner[r][k], entry, rows[k][i]);
                }
                corner[r][r].re = hn::Sub(corner[r][r].re, Norm(entry));
            }
        };
        for (Index i = first; i < p; ++i) eliminate(i, 0);
        for (Index k = 0; k < kRows; ++k) {
            // No true pivot is below the loading; rounding could make one so.
            const V pivot = hn::Max(corner[k][k].re, hn::LoadU(D(), loading_));
            const V inverse = hn::Div(hn::Set(D(), 1), hn::Sqrt(pivot));
            rows[k][p + k].re = inverse;
            solution_[p + k] = Scale(right[k], inverse);
            for (Index r = k + 1; r < kRows; ++r) rows[r][p + k] = Scale(corner[r][k], inverse);
            eliminate(p + k, k + 1);
        }
    }

    HWY_NOINLINE void SubstituteBack() {
        for (Index p = n_ - 1; p >= 0; --p) {
            const C* row = Row(p);
            const C x = solution_[p] = Scale(solution_[p], row[p].re);
            for (Index j = p - 1; j >= std::max<Index>(p - band_, 0); --j) {
                solution_[j] = SubProductConj(solution_[j], x, row[j]);
            }
        }
    }

    // Replaces the factor by the band of the inverse matrix Z (Takahashi's recurrence).
    void InvertWithinBand() {
        C *column = spare_, *sums = received_;
        for (Index j = n_ - 1; j >= 0; --j) {
            const Index count = std::min(band_, n_ - 1 - j);
            const V inverse = Row(j)[j].re;
            for (Index i = 0; i < count; ++i) column[i] = Scale(Row(j + 1 + i)[j], inverse);
            for (Index i = 0; i < count; ++i) {
                const C* z = Row(j + 1 + i) + j + 1;
                const C weight = column[i];
                C sum = Scale(weight, hn::Neg(z[i].re));
                for (Index k = 0; k < i; ++k) {
                    sum = sum - z[k] * column[k];
                    sums[k] = SubProductConj(sums[k], weight, z[k]);
                }
                sums[i] = sum;
            }
            C diagonal{hn::Mul(inverse, inverse), hn::Zero(D())};
            for (Index i = 0; i < count; ++i) {
                Row(j + 1 + i)[j] = sums[i];
                diagonal = SubProductConj(diagonal, sums[i], column[i]);
            }
            Row(j)[j] = diagonal;
        }
    }

    void Report() {
        bool invert = out_.gains != nullptr;
        for (size_t i = 0; i < kWidth; ++i) invert |= MayBeSingular(i);
        if (invert) InvertWithinBand();
        for (size_t i = 0; i < kWidth; ++i) {
            const size_t span = lanes_[i].span;
            cfloat* estimates = out_.estimates + span * length_;
            float* gains = out_.gains ? out_.gains + span * length_ : nullptr;
            double trace = 0;
            for (Index c = 0; c < n_; ++c) {
                const Index p = order_.position(c);
                const T* x = reinterpret_cast<const T*>(solution_ + p) + i;
                estimates[c] = cfloat(x[0], x[kStored]);
                if (!invert) continue;
                const double variance = reinterpret_cast<const T*>(Row(p) + p)[i];
                trace += variance;
                if (gains) gains[c] = 1 - loading_[i] * variance;
            }
            std::fill(estimates + n_, estimates + length_, cfloat{});
            if (gains) std::fill(gains + n_, gains + length_, 1.f);
            const double power = lanes_[i].power;
            out_.singular[span] =
                MayBeSingular(i) && (power == 0 || trace * power * kSingularPower > 1);
        }
    }

    bool MayBeSingular(size_t lane) const {
        return systems_.noise_var[lanes_[lane].span] <= kSingularPower * lanes_[lane].power;
    }

    const BandedSystems& systems_;
    const Solutions& out_;
    const Ordering order_;
    const Index n_, length_, taps_, band_, pitch_;
    C *columns_, *received_, *solution_, *terms_, *spare_, *factor_;
    Task lanes_[kWidth];
    T loading_[kWidth];
};

template <class T>
void SolveAs(const BandedSystems& systems, const Solutions& solutions, const Task* tasks,
             size_t count, Scratch& scratch) {
    // Lanes multiply the memory, so a lone system or a very large one gets a single lane.
    if (count == 1 || systems.channel.length * systems.channel.taps > (1 << 21)) {
        Cholesky<hn::CappedTag<T, 1>>(systems, solutions, scratch).Solve(tasks, count);
    } else {
        Cholesky<hn::ScalableTag<T>>(systems, solutions, scratch).Solve(tasks, count);
    }
}

void SolveByCholesky(const BandedSystems& systems, const Solutions& solutions, const Task* tasks,
                     size_t count, bool precise) {
    thread_local Scratch scratch;
    (precise ? SolveAs<double> : SolveAs<float>)(systems, solutions, tasks, count, scratch);
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(SolveByCholesky);

void solve_by_cholesky(const BandedSystems& systems, const Solutions& solutions, const Task* tasks,
                       size_t count, bool precise) {
    if (count) HWY_DYNAMIC_DISPATCH(SolveByCholesky)(systems, solutions, tasks, count, precise);
}
}  // namespace gr::otfs
#endif
