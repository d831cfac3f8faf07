// SPDX-License-Identifier: GPL-3.0-or-later
#include "ldpc_plan.h"

#include <numeric>
#include <stdexcept>

namespace gr::otfs {
namespace {
using Row = std::vector<LdpcPlan::Edge>;
constexpr size_t kMaxRows = 46, kMaxDataColumns = 22;
constexpr size_t kMaxFrameBits = size_t{1} << 30;

void expect(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

size_t divide_up(size_t value, size_t divisor) { return (value + divisor - 1) / divisor; }

const LdpcSizes& checked(const LdpcSizes& sizes) {
    const size_t depth = sizes.bits_per_symbol;
    expect(depth == 1 || depth == 2 || depth == 4 || depth == 6 || depth == 8,
           "bits_per_symbol must be 1, 2, 4, 6 or 8");
    expect(sizes.coded_bits <= kMaxFrameBits && sizes.coded_bits % depth == 0,
           "coded_bits must be whole symbols, and at most 2**30");
    expect(sizes.blocks > 0 && sizes.blocks <= sizes.data_bytes &&
               sizes.data_bytes <= sizes.coded_bits / 8,
           "each block must hold a byte, and the data must fit in coded_bits");
    expect(sizes.lifting_size > 0 && sizes.lifting_size <= LdpcPlan::kMaxLiftingSize &&
               sizes.data_columns <= kMaxDataColumns,
           "lifting_size must be 1 to 384, and data_columns at most 22");
    return sizes;
}

std::vector<Row> select_rows(const LdpcPlan& plan, const std::vector<LdpcEntry>& base_graph) {
    const size_t z = plan.sizes.lifting_size, data_columns = plan.sizes.data_columns;
    const size_t sent_data = plan.block_bits - LdpcPlan::kPuncturedColumns * z;
    const size_t needed = divide_up(plan.max_sent_bits - sent_data, z);
    std::vector<Row> rows(LdpcPlan::kCoreRows);
    for (const auto& [row, column, shift] : base_graph) {
        expect(row < kMaxRows, "base_graph must have at most 46 rows");
        if (row >= std::max(needed, LdpcPlan::kCoreRows)) continue;
        if (row >= rows.size()) rows.resize(row + 1);
        const bool filler = column < data_columns && column * z >= plan.block_bits;
        if (column < plan.core_columns() && !filler) rows[row].push_back({column, shift % z});
    }
    for (const Row& row : rows) {
        expect(!row.empty() && row.size() <= LdpcPlan::kMaxDegree,
               "each row of base_graph must have 1 to 19 entries in the core columns");
    }
    return rows;
}

// A row learns nothing while two of its columns are unknown, and light rows give the strongest
// messages. Taking those first saves about one iteration.
std::vector<size_t> decoding_order(const std::vector<Row>& rows) {
    const auto cost = [&](size_t row) {
        const auto punctured = std::count_if(rows[row].begin(), rows[row].end(), [](auto& edge) {
            return edge.column < LdpcPlan::kPuncturedColumns;
        });
        return std::pair(punctured, rows[row].size());
    };
    std::vector<size_t> order(rows.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](size_t a, size_t b) { return cost(a) < cost(b); });
    return order;
}

void schedule(LdpcPlan& plan) {
    const size_t z = plan.sizes.lifting_size;
    const std::vector<size_t> order = decoding_order(plan.rows);
    std::vector<size_t> visits_left(plan.columns()), slot(plan.columns());
    plan.rotation.resize(plan.columns());
    for (size_t row : order) {
        for (const auto& [column, shift] : plan.rows[row]) {
            plan.rotation[column] = shift;
            ++visits_left[column];
        }
    }
    expect(!std::count(visits_left.begin(), visits_left.end(), 1),
           "each core column of base_graph must be in two rows or more");
    std::vector<size_t> rotation = plan.rotation;
    for (size_t row : order) {
        LdpcPlan::Layer& layer = plan.layers.emplace_back();
        layer.row = row;
        for (size_t start = 0; start < z; start += LdpcPlan::kSpan) {
            for (const auto& [column, shift] : plan.rows[row]) {
                const size_t bit = start + shift + z;
                layer.reads.push_back(plan.place(column, slot[column]) +
                                      (bit - rotation[column]) % z);
                layer.settled.push_back(plan.place(column) + (bit - plan.rotation[column]) % z);
            }
        }
        for (const auto& [column, shift] : plan.rows[row]) {
            slot[column] = --visits_left[column] ? slot[column] % 2 + 1 : 0;
            rotation[column] = shift;
            layer.writes.push_back(plan.place(column, slot[column]));
        }
    }
}
}  // namespace

LdpcPlan::LdpcPlan(const LdpcSizes& frame, const std::vector<LdpcEntry>& base_graph)
    : sizes(checked(frame)),
      block_bits(8 * divide_up(sizes.data_bytes, sizes.blocks)),
      max_sent_bits(block(sizes.blocks - 1).bits),
      stride((divide_up(sizes.lifting_size, kSpan) + 1) * kSpan) {
    expect(block_bits > kPuncturedColumns * sizes.lifting_size &&
               block_bits <= sizes.data_columns * sizes.lifting_size,
           "a block must exceed the punctured columns and fit in the data columns");
    expect(block(0).bits >= block_bits, "a block must be sent as more bits than it holds");
    rows = select_rows(*this, base_graph);
    schedule(*this);
}

// Bytes and symbols are dealt evenly, and the last blocks get one more of each.
LdpcPlan::Block LdpcPlan::block(size_t index) const {
    const auto before = [&](size_t total, size_t block) {
        const size_t short_blocks = sizes.blocks - total % sizes.blocks;
        return total / sizes.blocks * block + (std::max(block, short_blocks) - short_blocks);
    };
    const size_t depth = sizes.bits_per_symbol, symbols = sizes.coded_bits / depth;
    const size_t first_byte = before(sizes.data_bytes, index), first = before(symbols, index);
    return {first_byte, before(sizes.data_bytes, index + 1) - first_byte, first * depth,
            (before(symbols, index + 1) - first) * depth};
}

LdpcCode::LdpcCode(const LdpcSizes& sizes, const std::vector<LdpcEntry>& base_graph)
    : plan_(std::make_shared<LdpcPlan>(sizes, base_graph)) {}

const LdpcSizes& LdpcCode::sizes() const { return plan_->sizes; }

}  // namespace gr::otfs
