// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/types.h>

#include <mutex>

struct fftwf_plan_s;

namespace gr::otfs {

// Hold while planning. Also makes FFTW's planner safe beside GNU Radio's own use of it.
std::unique_lock<std::mutex> lock_fftw_planner();

// An unscaled FFTW transform of `size` points, applied to `batch` interleaved sequences.
// Plans are made once and never timed, so that every process computes the same bits.
class Fft {
public:
    Fft(size_t size, bool inverse, size_t batch = 1);

    // Both arrays are aligned to 64 bytes and do not overlap.
    void operator()(const cfloat* in, cfloat* out) const;

private:
    fftwf_plan_s* plan_;
};

}  // namespace gr::otfs
