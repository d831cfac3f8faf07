// SPDX-License-Identifier: GPL-3.0-or-later
// What `gr_otfs bench` compares the modem with: FFTW at its best, with measured plans.
#pragma once

#include <gnuradio/otfs/types.h>

struct fftwf_plan_s;

namespace gr::otfs {

// N inverse FFTs of size M (OFDM) or M of size N (rows), unscaled, then a prefix on each symbol.
// Works on in[N][M] and out[N][M + prefix], which it overwrites while planning.
class FftwModulator {
public:
    FftwModulator(bool ofdm, size_t delay_bins, size_t doppler_bins, size_t prefix, cfloat* in,
                  cfloat* out);
    FftwModulator(const FftwModulator&) = delete;
    ~FftwModulator();

    void run() const;

private:
    size_t delay_bins_, doppler_bins_, prefix_;
    cfloat* out_;
    fftwf_plan_s* plan_;
};

}  // namespace gr::otfs
