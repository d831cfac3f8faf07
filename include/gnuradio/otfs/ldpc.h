// SPDX-License-Identifier: GPL-3.0-or-later
// The LDPC code of TS 38.212, from a frame's bytes to its interleaved bits and back.
#pragma once

#include <gnuradio/otfs/types.h>

#include <array>
#include <memory>
#include <vector>

namespace gr::otfs {

struct LdpcSizes {
    size_t data_bytes;  // In the frame.
    size_t coded_bits;  // In the frame.
    size_t bits_per_symbol;
    size_t blocks;
    size_t lifting_size;
    size_t data_columns;  // 22 in base graph 1, 10 in base graph 2.
};

// Row, column and shift of one entry of the base graph.
using LdpcEntry = std::array<size_t, 3>;

struct LdpcPlan;

// Immutable, so any number of threads may share one.
class LdpcCode {
public:
    // Throws std::invalid_argument unless the graph has the standard's form and the sizes fit it.
    LdpcCode(const LdpcSizes& sizes, const std::vector<LdpcEntry>& base_graph);

    const LdpcSizes& sizes() const;

    // Writes one bit a byte.
    void encode(const uint8_t* data, uint8_t* bits) const;

    // Returns whether every block converged. LLRs are log P(0) / P(1), and NaN counts as zero.
    // `posterior` may be null; if not, it gets the a-posteriori LLR of each coded bit.
    bool decode(const float* llrs, size_t iterations, uint8_t* data, float* posterior) const;

private:
    std::shared_ptr<const LdpcPlan> plan_;
};

}  // namespace gr::otfs
