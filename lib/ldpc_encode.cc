// SPDX-License-Identifier: GPL-3.0-or-later
// The LDPC encoder, on one bit a byte.
#include <cstring>

#include "ldpc_plan.h"
#include "scratch.h"
#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ldpc_encode.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<uint8_t> d;
constexpr size_t kLanes = hn::MaxLanes(d);

// Fills a codeword from left to right. Each core column is also kept twice in a row, so that a
// cyclic shift is an offset. Whole vectors are read and written, hence the spare room.
class Encoder {
public:
    explicit Encoder(const LdpcPlan& plan) : plan_(plan), z_(plan.sizes.lifting_size) {
        thread_local Scratch scratch;
        const size_t word_size = plan.columns() * z_ + kLanes;
        word_ = scratch.get<uint8_t>(word_size + 2 * plan.core_columns() * z_ + kLanes);
        doubled_ = word_ + word_size;
    }

    const uint8_t* Encode(const uint8_t* HWY_RESTRICT data, size_t bytes) {
        const size_t data_columns = plan_.sizes.data_columns;
        uint8_t* bits = word_;
        for (size_t i = 0; i < bytes; ++i) {
            for (size_t k = 0; k < 8; ++k) bits[8 * i + k] = (data[i] & (0x80 >> k)) != 0;
        }
        std::memset(bits + 8 * bytes, 0, data_columns * z_ - 8 * bytes);
        AddParity();
        return word_;
    }

private:
    void AddParity() {
        const size_t data_columns = plan_.sizes.data_columns;
        for (size_t column = 0; column < data_columns; ++column) Double(column);
        SolveFirstParity();
        // Each of the next three columns is the last entry, unshifted, of the row before it.
        for (size_t row = 1; row < plan_.rows.size(); ++row) {
            const bool core = row < LdpcPlan::kCoreRows;
            const size_t column = data_columns + row;
            SumRow<false>(core ? row - 1 : row, column);
            if (core) Double(column);
        }
    }

    void Double(size_t column) {
        std::memcpy(doubled_ + 2 * column * z_, word_ + column * z_, z_);
        std::memcpy(doubled_ + (2 * column + 1) * z_, word_ + column * z_, z_);
    }

    // Writes, or adds, to `target` the sum of a row's entries to the left of that column.
    template <bool kAdd>
    void SumRow(size_t row, size_t target) {
        const uint8_t* terms[LdpcPlan::kMaxDegree];
        size_t count = 0;
        for (const auto& [column, shift] : plan_.rows[row]) {
            if (column < target) terms[count++] = doubled_ + 2 * column * z_ + shift;
        }
        uint8_t* out = word_ + target * z_;
        for (size_t i = 0, z = z_; i < z; i += kLanes) {
            auto sum = kAdd ? hn::LoadU(d, out + i) : hn::Zero(d);
            for (size_t k = 0; k < count; ++k) sum = hn::Xor(sum, hn::LoadU(d, terms[k] + i));
            hn::StoreU(sum, d, out + i);
        }
    }

    // In the sum of the core rows all parity cancels, but for one shift of its first column: that
    // column has three entries, and two are equal.
    void SolveFirstParity() {
        const size_t column = plan_.sizes.data_columns;
        size_t shift = 0;
        for (size_t row = 0; row < LdpcPlan::kCoreRows; ++row) {
            row ? SumRow<true>(row, column) : SumRow<false>(row, column);
            for (const auto& edge : plan_.rows[row])
                shift ^= edge.column == column ? edge.shift : 0;
        }
        Double(column);
        std::memcpy(word_ + column * z_, doubled_ + (2 * column + 1) * z_ - shift % z_, z_);
        Double(column);
    }

    const LdpcPlan& plan_;
    const size_t z_;
    uint8_t *word_, *doubled_;
};
}  // namespace

void LdpcEncode(const LdpcPlan& plan, const uint8_t* data, uint8_t* bits) {
    thread_local Scratch scratch;
    uint8_t* matched = scratch.get<uint8_t>(plan.max_sent_bits);
    Encoder encoder(plan);
    for (size_t index = 0; index < plan.sizes.blocks; ++index) {
        const LdpcPlan::Block block = plan.block(index);
        const uint8_t* word = encoder.Encode(data + block.first_byte, block.bytes);
        plan.for_each_run(block.bits, [&](size_t sent, size_t position, size_t count) HWY_ATTR {
            std::memcpy(matched + sent, word + position, count);
        });
        interleave_bits<false>(matched, block.bits, plan.sizes.bits_per_symbol,
                               bits + block.first_bit);
    }
}

}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(LdpcEncode);

void LdpcCode::encode(const uint8_t* data, uint8_t* bits) const {
    HWY_DYNAMIC_DISPATCH(LdpcEncode)(*plan_, data, bits);
}

}  // namespace gr::otfs
#endif
