// SPDX-License-Identifier: GPL-3.0-or-later
#include <fftw3.h>
#include <gnuradio/otfs/baselines.h>

#include <algorithm>

#include "fft.h"

namespace gr::otfs {

FftwModulator::FftwModulator(bool ofdm, size_t delay_bins, size_t doppler_bins, size_t prefix,
                             cfloat* in, cfloat* out)
    : delay_bins_(delay_bins), doppler_bins_(doppler_bins), prefix_(prefix), out_(out) {
    const int M = static_cast<int>(delay_bins), N = static_cast<int>(doppler_bins);
    const fftwf_iodim along{M, 1, 1}, across{N, M, M + static_cast<int>(prefix)};
    const auto lock = lock_fftw_planner();
    plan_ = fftwf_plan_guru_dft(1, ofdm ? &along : &across, 1, ofdm ? &across : &along,
                                reinterpret_cast<fftwf_complex*>(in),
                                reinterpret_cast<fftwf_complex*>(out + prefix), FFTW_BACKWARD,
                                FFTW_MEASURE);
}

FftwModulator::~FftwModulator() {
    const auto lock = lock_fftw_planner();
    fftwf_destroy_plan(plan_);
}

void FftwModulator::run() const {
    fftwf_execute(plan_);
    for (size_t n = 0; n < doppler_bins_; ++n) {
        cfloat* symbol = out_ + n * (delay_bins_ + prefix_);
        std::copy_n(symbol + delay_bins_, prefix_, symbol);
    }
}

}  // namespace gr::otfs
