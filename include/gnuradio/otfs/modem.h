// SPDX-License-Identifier: GPL-3.0-or-later
// The paper's fused modulator and demodulator: M row transforms of size N, and a guard.
#pragma once

#include <gnuradio/otfs/types.h>

#include <vector>

namespace gr::otfs {

// Where the N symbols of M samples lie in a frame. Whatever lies before a symbol is a cyclic
// prefix: of that symbol if `stride` exceeds M, else of the frame. Zeros follow the last symbol.
struct FrameShape {
    size_t delay_bins;    // M
    size_t doppler_bins;  // N
    size_t first;         // where symbol 0 starts, after its prefix
    size_t stride;        // from one symbol to the next
    size_t frame_len;
};

class Modem {
public:
    // Throws std::invalid_argument if the symbols do not fit in the frame.
    explicit Modem(const FrameShape& shape);

    const FrameShape& shape() const { return shape_; }

    // frames[count][N][M] -> samples[count][frame_len]. Symbol n is scaled by nothing but 1/sqrt N.
    void modulate(const cfloat* frames, cfloat* samples, size_t count) const;

    // samples[count][frame_len] -> frames[count][N][M], with symbol n scaled by window[n].
    void demodulate(const cfloat* samples, const float* window, cfloat* frames, size_t count) const;

private:
    void transform_rows(const cfloat* in, size_t in_stride, const float* window, cfloat* out,
                        size_t out_stride, bool inverse) const;

    FrameShape shape_;
    size_t first_radix_ = 0;  // 0 if N has no tuned path
    std::vector<cfloat> twiddles_;
};

// The unitary DFT, or its inverse, of each of `rows` runs of `size` values.
void transform_blocks(const cfloat* in, size_t rows, size_t size, bool inverse, cfloat* out);

}  // namespace gr::otfs
