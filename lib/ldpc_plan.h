// SPDX-License-Identifier: GPL-3.0-or-later
// What the LDPC encoder and decoder work out once for each code.
//
// A codeword is a sequence of columns of Z bits, Z being the lifting size. The core columns are
// the data columns and four of parity, which the first four rows fix. Each later row adds one
// parity column that takes part in no other row.
#pragma once

#include <gnuradio/otfs/ldpc.h>

#include <algorithm>

namespace gr::otfs {

struct LdpcPlan {
    static constexpr size_t kCoreRows = 4;
    static constexpr size_t kPuncturedColumns = 2;
    static constexpr size_t kMaxDegree = 19;
    static constexpr size_t kMaxLiftingSize = 384;
    // The widest vector, in 16-bit lanes. A stored column repeats its start for this long, so a
    // cyclic shift is an unaligned load.
    static constexpr size_t kSpan = 32;
    // The decoder writes a core column in the rotation of the row at hand, so it cannot work in
    // place. It alternates between two slots, and ends each iteration in a third, the first.
    static constexpr size_t kSlots = 3;

    // Check i of a row takes bit (i + shift) mod Z of the column.
    struct Edge {
        size_t column, shift;
    };

    // A row as the decoder sees it. Places are offsets into the decoder's store of columns.
    struct Layer {
        size_t row;
        std::vector<uint16_t> reads;    // [span][edge]: the posteriors, as the last row left them.
        std::vector<uint16_t> settled;  // [span][edge]: the same at the end of an iteration.
        std::vector<uint16_t> writes;   // [edge]
    };

    // A block's share of a frame.
    struct Block {
        size_t first_byte, bytes, first_bit, bits;
    };

    LdpcPlan(const LdpcSizes& sizes, const std::vector<LdpcEntry>& base_graph);

    Block block(size_t index) const;

    size_t core_columns() const { return sizes.data_columns + kCoreRows; }
    size_t columns() const { return sizes.data_columns + rows.size(); }

    // Where a column starts in the decoder's store. Only core columns have several slots.
    size_t place(size_t column, size_t slot = 0) const {
        return (column + slot * core_columns() +
                (column < core_columns() ? 0 : 2 * core_columns())) *
               stride;
    }

    // Rate matching: calls visit(sent, position, count) for each run of a block's first `bits`
    // sent bits that is contiguous in the codeword.
    template <class Visit>
    void for_each_run(size_t bits, Visit visit) const {
        const size_t z = sizes.lifting_size;
        const size_t runs[2][2] = {{kPuncturedColumns * z, block_bits},
                                   {sizes.data_columns * z, columns() * z}};
        for (size_t sent = 0, run = 0; sent < bits; run ^= 1) {
            const size_t count = std::min(bits - sent, runs[run][1] - runs[run][0]);
            visit(sent, runs[run][0], count);
            sent += count;
        }
    }

    LdpcSizes sizes;
    size_t block_bits;     // Data bits in a codeword; filler follows them.
    size_t max_sent_bits;  // By one block.
    size_t stride;         // Between stored columns.
    // The rows that the rate needs, over the core columns that are not all filler.
    std::vector<std::vector<Edge>> rows;
    std::vector<Layer> layers;     // In the order of decoding.
    std::vector<size_t> rotation;  // Of each column at the end of an iteration.
};

// The bit interleaver, which transposes a matrix of `kDepth` rows.
template <size_t kDepth, bool kInverse, class T>
inline __attribute__((always_inline)) void transpose_bits(const T* __restrict in, size_t symbols,
                                                          T* __restrict out) {
#pragma GCC ivdep
    for (size_t j = 0; j < symbols; ++j) {
        for (size_t i = 0; i < kDepth; ++i) {
            const size_t before = i * symbols + j, after = j * kDepth + i;
            out[kInverse ? before : after] = in[kInverse ? after : before];
        }
    }
}

// Always inlined, so that it is vectorized for the caller's instruction set.
template <bool kInverse, class T>
inline __attribute__((always_inline)) void interleave_bits(const T* in, size_t count, size_t depth,
                                                           T* out) {
    switch (depth) {
        case 1:
            return transpose_bits<1, kInverse>(in, count, out);
        case 2:
            return transpose_bits<2, kInverse>(in, count / 2, out);
        case 4:
            return transpose_bits<4, kInverse>(in, count / 4, out);
        case 6:
            return transpose_bits<6, kInverse>(in, count / 6, out);
        default:
            return transpose_bits<8, kInverse>(in, count / 8, out);
    }
}

}  // namespace gr::otfs
