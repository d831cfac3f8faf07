// SPDX-License-Identifier: GPL-3.0-or-later
// Lanes lie along the filter. The sums across lanes are shared by a vector's worth of outputs.
#include <gnuradio/otfs/resample.h>

#include <algorithm>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "resample.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {

#if HWY_TARGET == HWY_SCALAR

void Resample(const FilterBank& bank, const cfloat* in, SampleTime at, SampleTime step,
              size_t count, cfloat* out) {
    for (size_t k = 0; k < count; ++k, at.advance(step)) {
        const float* row = bank.nearest(at.fraction);
        cfloat sum = 0;
        for (size_t l = 0; l < bank.taps; ++l) sum += row[2 * l] * in[at.whole + l];
        out[k] = sum;
    }
}

#else

constexpr size_t kOutputs = kLanes / 2;
static_assert(FilterBank::kTapMultiple % kOutputs == 0);

// Sums each two neighbouring complex values: those of `low`, and then those of `high`.
HWY_INLINE hn::Vec<Floats> AddNeighbours(hn::Vec<Floats> low, hn::Vec<Floats> high) {
    const hn::Repartition<uint64_t, Floats> pairs;
    const auto a = hn::BitCast(pairs, low), b = hn::BitCast(pairs, high);
    return hn::Add(hn::BitCast(Floats(), hn::ConcatEven(pairs, b, a)),
                   hn::BitCast(Floats(), hn::ConcatOdd(pairs, b, a)));
}

// The next kOutputs outputs. All but the first `wanted` are worthless, and read no new input.
HWY_INLINE hn::Vec<Floats> NextOutputs(const FilterBank& bank, const cfloat* in, SampleTime& at,
                                       SampleTime step, size_t wanted) {
    const float *rows[kOutputs], *inputs[kOutputs];
    hn::Vec<Floats> sums[kOutputs];
#pragma GCC unroll 8
    for (size_t k = 0; k < kOutputs; ++k) {
        rows[k] = bank.nearest(at.fraction);
        inputs[k] = reinterpret_cast<const float*>(in + (k < wanted ? at.whole : 0));
        sums[k] = hn::Zero(Floats());
        at.advance(step);
    }
    for (size_t i = 0; i < 2 * bank.taps; i += kLanes) {
#pragma GCC unroll 8
        for (size_t k = 0; k < kOutputs; ++k) {
            sums[k] = hn::MulAdd(hn::LoadU(Floats(), rows[k] + i),
                                 hn::LoadU(Floats(), inputs[k] + i), sums[k]);
        }
    }
#pragma GCC unroll 3
    for (size_t left = kOutputs / 2; left > 0; left /= 2) {
#pragma GCC unroll 4
        for (size_t k = 0; k < left; ++k) sums[k] = AddNeighbours(sums[2 * k], sums[2 * k + 1]);
    }
    return sums[0];
}

void Resample(const FilterBank& shared, const cfloat* in, SampleTime at, SampleTime step,
              size_t count, cfloat* out) {
    const FilterBank bank = shared;  // a copy that the stores cannot touch
    for (; count >= kOutputs; count -= kOutputs, out += kOutputs) {
        hn::StoreU(NextOutputs(bank, in, at, step, kOutputs), Floats(),
                   reinterpret_cast<float*>(out));
    }
    if (count) {
        cfloat last[kOutputs];
        hn::StoreU(NextOutputs(bank, in, at, step, count), Floats(),
                   reinterpret_cast<float*>(last));
        std::copy_n(last, count, out);
    }
}

#endif

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(Resample);

void resample(const FilterBank& bank, const cfloat* in, SampleTime start, SampleTime step,
              size_t count, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(Resample)(bank, in, start, step, count, out);
}
}  // namespace gr::otfs
#endif
