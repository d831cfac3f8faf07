// SPDX-License-Identifier: GPL-3.0-or-later
#include "fft.h"

#include <fftw3.h>
#include <gnuradio/otfs/modem.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

#include "scratch.h"

namespace gr::otfs {

std::unique_lock<std::mutex> lock_fftw_planner() {
    static std::mutex mutex;
    static std::once_flag once;
    std::call_once(once, [] {
        fftwf_init_threads();  // as GNU Radio does first, or its saved wisdom no longer matches
        fftwf_make_planner_thread_safe();
    });
    return std::unique_lock(mutex);
}

Fft::Fft(size_t size, bool inverse, size_t batch) {
    // Never destroyed: a flowgraph's threads may outlive static destructors.
    static auto& plans = *new std::map<std::tuple<size_t, bool, size_t>, fftwf_plan>;
    const auto lock = lock_fftw_planner();
    fftwf_plan& plan = plans[{size, inverse, batch}];
    if (!plan) {
        Scratch in, out;
        const int n = static_cast<int>(size), count = static_cast<int>(batch);
        plan = fftwf_plan_many_dft(1, &n, count, in.get<fftwf_complex>(size * batch), nullptr,
                                   count, 1, out.get<fftwf_complex>(size * batch), nullptr, count,
                                   1, inverse ? FFTW_BACKWARD : FFTW_FORWARD, FFTW_ESTIMATE);
    }
    plan_ = plan;
}

void Fft::operator()(const cfloat* in, cfloat* out) const {
    fftwf_execute_dft(plan_, reinterpret_cast<fftwf_complex*>(const_cast<cfloat*>(in)),
                      reinterpret_cast<fftwf_complex*>(out));
}

void transform_blocks(const cfloat* in, size_t rows, size_t size, bool inverse, cfloat* out) {
    const Fft fft(size, inverse);
    const float scale = static_cast<float>(1 / std::sqrt(static_cast<double>(size)));
    thread_local Scratch before, after;
    cfloat *from = before.get<cfloat>(size), *to = after.get<cfloat>(size);
    for (size_t row = 0; row < rows; ++row, in += size, out += size) {
        std::copy_n(in, size, from), fft(from, to);
        std::transform(to, to + size, out, [&](cfloat value) { return value * scale; });
    }
}

}  // namespace gr::otfs
