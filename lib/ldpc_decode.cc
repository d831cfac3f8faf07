// SPDX-License-Identifier: GPL-3.0-or-later
// The layered LDPC decoder, in 16-bit fixed point with vector lanes along the lifting size.
// Where Z is no multiple of the vector, the spare lanes repeat the first checks exactly.
#include <cstring>
#include <utility>

#include "ldpc_plan.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ldpc_decode.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
constexpr size_t kSpan = LdpcPlan::kSpan;
using Fixed = hn::CappedTag<int16_t, kSpan>;
using Vector = hn::Vec<Fixed>;
constexpr Fixed d;
constexpr size_t kLanes = hn::MaxLanes(d);

// A column is in at most 30 rows, so with these limits no sum can overflow and nothing needs to
// saturate. One check can overrule any channel value.
constexpr int16_t kOne = 32;  // An LLR of 1.
constexpr int16_t kMaxChannel = 24 * kOne, kMaxMessage = 32 * kOne, kFiller = 60 * kOne;
static_assert(30 * kMaxMessage + kFiller <= INT16_MAX);
constexpr int16_t kSure = 10 * kOne;
constexpr size_t kPatience = 6;
constexpr float kLeastGain = 1.004f;
// Keeps sums of repeated bits finite.
constexpr float kMaxLlr = 1e30f;

// The size of the message from a check with two inputs of sizes low <= high. It is exactly
// low - f(high - low) + f(high + low) with f(x) = log(1 + exp(-x)), and here
// f(x) = max(0, 3.4 - x)^2 / 16. The result is never negative.
HWY_INLINE Vector BoxPlus(Vector low, Vector high) {
    const hn::RebindToUnsigned<Fixed> du;
    const auto below_knee = [du](Vector x) HWY_ATTR {
        return hn::BitCast(d, hn::SaturatedSub(hn::Set(du, 109), hn::BitCast(du, x)));
    };
    const Vector near = below_knee(hn::Sub(high, low)), far = below_knee(hn::Add(high, low));
    const Vector squares = hn::Mul(hn::Sub(near, far), hn::Add(near, far));
    return hn::Sub(low, hn::ShiftRight<9>(hn::Add(squares, hn::Set(d, 256))));
}

HWY_INLINE Vector NegateWhereNegative(Vector value, Vector sign) {
    const Vector all_ones = hn::BroadcastSignBit(sign);
    return hn::Sub(hn::Xor(value, all_ones), all_ones);
}

HWY_INLINE void Order(Vector& low, Vector& high) {
    const Vector lower = hn::Min(low, high);
    high = hn::Max(low, high), low = lower;
}

HWY_INLINE void SortFour(Vector& a, Vector& b, Vector& c, Vector& e) {
    Order(a, b), Order(c, e), Order(a, c), Order(b, e), Order(b, c);
}

// One vector of parity checks. Sum-product over the four weakest inputs: the weakest is answered
// from the other three, and every other input from all four.
class Checks {
public:
    HWY_INLINE Checks() {}  // NEON cannot inline an implicit one.

    // Finds the weakest of input(0) to input(kCount - 1) with sorting networks.
    template <size_t kCount, class Input>
    HWY_INLINE void Open(Input input) {
        const Vector limit = hn::Set(d, kMaxMessage);
        Vector sign = hn::Zero(d);
        const auto size = [&](size_t k) HWY_ATTR {
            if (k >= kCount) return limit;
            const Vector value = input(k);
            sign = hn::Xor(sign, value);
            return hn::Abs(value);
        };
        Vector a = size(0), b = size(1), c = size(2), e = size(3);
        SortFour(a, b, c, e);
        HWY_UNROLL(5)
        for (size_t k = 4; k < kCount; k += 4) {
            Vector w = size(k);
            if (k + 1 == kCount) {
                e = hn::Min(e, w);
                Order(c, e), Order(b, c), Order(a, b);
                break;
            }
            Vector x = size(k + 1);
            if (k + 2 == kCount) {
                Order(w, x);
            } else {
                Vector y = size(k + 2), z = size(k + 3);
                SortFour(w, x, y, z);
                a = hn::Min(a, z), b = hn::Min(b, y);
            }
            c = hn::Min(c, x), e = hn::Min(e, w);
            Order(a, c), Order(b, e), Order(a, b), Order(c, e);  // A bitonic merge.
        }
        first_ = hn::Min(a, limit), second_ = hn::Min(b, limit);
        third_ = hn::Min(c, limit), fourth_ = hn::Min(e, limit);
        sign_ = sign;
    }

    // Each step waits long for the one before it, so a step is taken for all checks in turn.
    static HWY_INLINE void Close(Checks* begin, Checks* end) {
        for (Checks* c = begin; c < end; ++c) c->third_ = BoxPlus(c->second_, c->third_);
        for (Checks* c = begin; c < end; ++c) c->second_ = BoxPlus(c->third_, c->fourth_);
        for (Checks* c = begin; c < end; ++c) {
            const Vector others = c->second_;
            const Vector all = BoxPlus(hn::Min(c->first_, others), hn::Max(c->first_, others));
            c->second_ = NegateWhereNegative(others, c->sign_);
            c->third_ = NegateWhereNegative(all, c->sign_);
        }
    }

    // After Close().
    HWY_INLINE Vector Answer(Vector input) const {
        const auto weakest = hn::Eq(hn::Abs(input), first_);
        return NegateWhereNegative(hn::IfThenElse(weakest, second_, third_), input);
    }

private:
    Vector first_, second_, third_, fourth_, sign_;
};

// Calls step(tag, i) over `count` floats: whole vectors, then single lanes.
template <class Step>
HWY_INLINE void ForEachFloat(size_t count, Step step) {
    const hn::ScalableTag<float> whole;
    size_t i = 0;
    for (; i + hn::Lanes(whole) <= count; i += hn::Lanes(whole)) step(whole, i);
    for (; i < count; ++i) step(hn::CappedTag<float, 1>(), i);
}

template <class D>
HWY_INLINE hn::Vec<D> LoadLlrs(D df, const float* llrs, float limit) {
    const auto llr = hn::LoadU(df, llrs);
    return hn::Clamp(hn::IfThenElseZero(hn::Eq(llr, llr), llr), hn::Set(df, -limit),
                     hn::Set(df, limit));
}

void Quantize(const float* llrs, size_t count, int16_t* out) {
    ForEachFloat(count, [=](auto df, size_t i) HWY_ATTR {
        const hn::Rebind<int16_t, decltype(df)> narrow;
        const auto scaled = hn::Mul(LoadLlrs(df, llrs + i, kMaxChannel / kOne), hn::Set(df, kOne));
        hn::StoreU(hn::DemoteTo(narrow, hn::NearestInt(scaled)), narrow, out + i);
    });
}

void AddLlrs(const float* llrs, size_t count, float* sums) {
    ForEachFloat(count, [=](auto df, size_t i) HWY_ATTR {
        const auto sum = hn::Add(LoadLlrs(df, llrs + i, kMaxLlr), LoadLlrs(df, sums + i, kMaxLlr));
        hn::StoreU(sum, df, sums + i);
    });
}

// Adds what decoding gained to the LLRs as received, which may be far beyond kMaxChannel.
void AddExtrinsic(const int16_t* after, const int16_t* before, size_t count, float* llrs) {
    ForEachFloat(count, [=](auto df, size_t i) HWY_ATTR {
        const hn::Rebind<int16_t, decltype(df)> narrow;
        const hn::Rebind<int32_t, decltype(df)> wide;
        const auto gain = hn::Sub(hn::LoadU(narrow, after + i), hn::LoadU(narrow, before + i));
        const auto extrinsic = hn::ConvertTo(df, hn::PromoteTo(wide, gain));
        hn::StoreU(hn::MulAdd(extrinsic, hn::Set(df, 1.0f / kOne), LoadLlrs(df, llrs + i, kMaxLlr)),
                   df, llrs + i);
    });
}

class Decoder {
public:
    explicit Decoder(const LdpcPlan& plan) : plan_(plan), z_(plan.sizes.lifting_size) {
        thread_local Scratch fixed, floats;
        size_t edges = 0;
        for (const auto& row : plan.rows) edges += row.size();
        const size_t store_size = plan.place(plan.columns());
        const size_t word_size = plan.columns() * plan.stride;
        store_ = fixed.get<int16_t>(store_size + 2 * word_size + edges * plan.stride);
        channel_ = store_ + store_size;
        word_ = channel_ + word_size;
        messages_ = word_ + word_size;
        matched_ = floats.get<float>(plan.max_sent_bits);
    }

    // Undoes the interleaver and rate matching, and fills the store.
    void Load(const float* llrs, size_t bits) {
        interleave_bits<true>(llrs, bits, plan_.sizes.bits_per_symbol, matched_);
        const size_t period = Period();
        for (size_t start = period; start < bits; start += period) {
            AddLlrs(matched_ + start, std::min(period, bits - start), matched_);
        }
        std::fill_n(channel_, plan_.columns() * z_, 0);
        std::fill(channel_ + plan_.block_bits, channel_ + plan_.sizes.data_columns * z_, kFiller);
        plan_.for_each_run(std::min(bits, period), [&](size_t sent, size_t at, size_t n) HWY_ATTR {
            Quantize(matched_ + sent, n, channel_ + at);
        });
        for (size_t column = 0; column < plan_.columns(); ++column) {
            const int16_t* from = channel_ + column * z_;
            int16_t* to = store_ + plan_.place(column);
            std::rotate_copy(from, from + plan_.rotation[column], from + z_, to);
            for (size_t i = 0; i < kSpan; i += z_)
                std::copy_n(to, std::min(z_, kSpan - i), to + z_ + i);
        }
    }

    // With `soft`, the posteriors of the parity columns outside the core go to word_.
    void Iterate(bool first, bool soft) {
        int16_t* messages = messages_;
        for (const LdpcPlan::Layer& layer : plan_.layers) {
            Update(layer, messages, first, soft);
            messages += layer.writes.size() * hwy::RoundUpTo(z_, kLanes);
        }
    }

    bool Converged() const {
        // The heavy rows come last, and are the likeliest to fail.
        return std::all_of(plan_.layers.rbegin(), plan_.layers.rend(),
                           [&](const LdpcPlan::Layer& layer) HWY_ATTR { return Holds(layer); });
    }

    // How sure the decoder is of the data: the summed size of their posteriors.
    float Confidence() const {
        int32_t sum = 0;
        for (size_t column = 0; column < plan_.sizes.data_columns; ++column) {
            const int16_t* posteriors = store_ + plan_.place(column);
            for (size_t i = 0; i < z_; ++i)
                sum += std::min<int16_t>(std::abs(posteriors[i]), kSure);
        }
        return sum;
    }

    void ReadData(size_t bytes, uint8_t* HWY_RESTRICT data) {
        ReadColumns(plan_.sizes.data_columns);
        const int16_t* HWY_RESTRICT word = word_;
        for (size_t i = 0; i < bytes; ++i) {
            uint16_t byte = 0;
            for (size_t k = 0; k < 8; ++k) byte |= (word[8 * i + k] >> 15) & (0x80 >> k);
            data[i] = static_cast<uint8_t>(byte);
        }
    }

    void ReadPosterior(size_t bits, float* posterior) {
        ReadColumns(plan_.core_columns());
        for (size_t column = plan_.core_columns(); column < plan_.columns(); ++column) {
            std::memmove(word_ + column * z_, word_ + column * plan_.stride, z_ * sizeof(int16_t));
        }
        const size_t period = Period();
        plan_.for_each_run(std::min(bits, period), [&](size_t sent, size_t at, size_t n) HWY_ATTR {
            AddExtrinsic(word_ + at, channel_ + at, n, matched_ + sent);
        });
        for (size_t start = period; start < bits; start += period) {
            std::copy_n(matched_, std::min(period, bits - start), matched_ + start);
        }
        interleave_bits<false>(matched_, bits, plan_.sizes.bits_per_symbol, posterior);
    }

private:
    // The number of sent bits after which they repeat.
    size_t Period() const {
        return plan_.block_bits + (plan_.rows.size() - LdpcPlan::kPuncturedColumns) * z_;
    }

    // The channel values of a row's own parity column, or null for a core row.
    const int16_t* OwnParity(const LdpcPlan::Layer& layer) const {
        if (layer.row < LdpcPlan::kCoreRows) return nullptr;
        return store_ + plan_.place(plan_.sizes.data_columns + layer.row);
    }

    void ReadColumns(size_t count) {
        for (size_t column = 0; column < count; ++column) {
            const int16_t* from = store_ + plan_.place(column);
            std::rotate_copy(from, from + z_ - plan_.rotation[column], from + z_,
                             word_ + column * z_);
        }
    }

    // Each degree has its own unrolled loops.
    template <size_t kDegree = 1>
    HWY_INLINE void Update(const LdpcPlan::Layer& layer, int16_t* messages, bool first, bool soft) {
        if (layer.writes.size() == kDegree)
            return UpdateLayer<kDegree>(layer, messages, first, soft);
        if constexpr (kDegree < LdpcPlan::kMaxDegree)
            Update<kDegree + 1>(layer, messages, first, soft);
    }

    template <size_t kDegree>
    HWY_NOINLINE void UpdateLayer(const LdpcPlan::Layer& layer, int16_t* messages, bool first,
                                  bool soft) {
        HWY_ALIGN static constexpr int16_t kSilence[kDegree * kLanes] = {};
        const size_t z = z_;
        const uint16_t *all_reads = layer.reads.data(), *writes = layer.writes.data();
        const int16_t* parity = OwnParity(layer);
        int16_t* parity_posterior = word_ + (plan_.sizes.data_columns + layer.row) * plan_.stride;
        int16_t* store = store_;
        const size_t vectors = hwy::DivCeil(z, kLanes);
        Checks all_checks[LdpcPlan::kMaxLiftingSize / kLanes];
        for (size_t v = 0, i = 0; v < vectors; ++v, i += kLanes) {
            const uint16_t* reads = all_reads + i / kSpan * kDegree;
            const int16_t* from = store + i % kSpan;
            int16_t* inputs = messages + i * kDegree;  // Until the answers replace them.
            const int16_t* before = first ? kSilence : inputs;
            const auto input = [=](size_t k) HWY_ATTR {
                if (k == kDegree) return hn::Load(d, parity + i);
                const Vector value =
                    hn::Sub(hn::LoadU(d, from + reads[k]), hn::Load(d, before + k * kLanes));
                hn::Store(value, d, inputs + k * kLanes);
                return value;
            };
            if (parity) {
                all_checks[v].Open<kDegree + 1>(input);
            } else {
                all_checks[v].Open<kDegree>(input);
            }
        }
        Checks::Close(all_checks, all_checks + vectors);
        for (size_t v = 0, i = 0; v < vectors; ++v, i += kLanes, messages += kDegree * kLanes) {
            const Checks checks = all_checks[v];
            HWY_UNROLL(19)
            for (size_t k = 0; k < kDegree; ++k) {
                const Vector input = hn::Load(d, messages + k * kLanes);
                const Vector message = checks.Answer(input);
                hn::Store(message, d, messages + k * kLanes);
                hn::Store(hn::Add(input, message), d, store + i + writes[k]);
            }
            if (soft && parity) {
                const Vector input = hn::Load(d, parity + i);
                hn::Store(hn::Add(input, checks.Answer(input)), d, parity_posterior + i);
            }
        }
        for (size_t i = 0; i < std::min(z, kSpan); i += kLanes) {
            for (size_t k = 0; k < kDegree; ++k) {
                hn::StoreU(hn::Load(d, store + writes[k] + i), d, store + writes[k] + z + i);
            }
        }
    }

    // Whether a row's checks are met by decided bits. A row's own parity bit may disagree with
    // the channel, if the other bits are sure enough to overrule it.
    bool Holds(const LdpcPlan::Layer& layer) const {
        const size_t degree = layer.writes.size();
        const int16_t* parity = OwnParity(layer);
        for (size_t i = 0; i < z_; i += kLanes) {
            const uint16_t* reads = layer.settled.data() + i / kSpan * degree;
            const Vector own = parity ? hn::Load(d, parity + i) : hn::Zero(d);
            Vector sign = own, weakest = hn::Set(d, INT16_MAX);
            for (size_t k = 0; k < degree; ++k) {
                const Vector posterior = hn::LoadU(d, store_ + i % kSpan + reads[k]);
                sign = hn::Xor(sign, posterior);
                weakest = hn::Min(weakest, hn::Abs(posterior));
            }
            const Vector objection = parity ? hn::Abs(own) : hn::Set(d, INT16_MAX);
            const Vector needed = hn::And(hn::BroadcastSignBit(sign), objection);
            if (!hn::AllTrue(d, hn::Gt(weakest, needed))) return false;
        }
        return true;
    }

    const LdpcPlan& plan_;
    const size_t z_;
    int16_t* store_;     // Columns, at LdpcPlan::place().
    int16_t* channel_;   // The codeword as received.
    int16_t* word_;      // The codeword as decoded.
    int16_t* messages_;  // From checks to bits, in the order of use.
    float* matched_;     // The sent bits before the interleaver.
};
}  // namespace

bool LdpcDecode(const LdpcPlan& plan, const float* llrs, size_t iterations, uint8_t* data,
                float* posterior) {
    Decoder decoder(plan);
    bool all_converged = true;
    for (size_t index = 0; index < plan.sizes.blocks; ++index) {
        const LdpcPlan::Block block = plan.block(index);
        decoder.Load(llrs + block.first_bit, block.bits);
        bool converged = false;
        float confidence = 0;
        for (size_t done = 0; done < iterations && !converged; ++done) {
            // A decoder that has gained almost nothing in two iterations has stalled for good.
            if (done >= kPatience && done % 2 == 0) {
                const float before = std::exchange(confidence, decoder.Confidence());
                if (confidence < kLeastGain * before && confidence > before / kLeastGain) break;
            }
            decoder.Iterate(done == 0, posterior != nullptr);
            converged = decoder.Converged();
        }
        all_converged &= converged;
        decoder.ReadData(block.bytes, data + block.first_byte);
        if (!posterior) continue;
        // The parity of early rows has yet to hear what the later rows found.
        if (converged) decoder.Iterate(false, true);
        decoder.ReadPosterior(block.bits, posterior + block.first_bit);
    }
    return all_converged;
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(LdpcDecode);

bool LdpcCode::decode(const float* llrs, size_t iterations, uint8_t* data, float* posterior) const {
    return HWY_DYNAMIC_DISPATCH(LdpcDecode)(*plan_, llrs, iterations, data, posterior);
}

}  // namespace gr::otfs
#endif
