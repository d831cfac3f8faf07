// SPDX-License-Identifier: GPL-3.0-or-later
#include <fftw3.h>
#include "baselines.h"

#include <algorithm>
#include <chrono>
#include <cstring>
#include <functional>
#include <stdexcept>

#include "fft.h"
#include "scratch.h"

namespace gr::otfs {
namespace {

double now() {
    using Clock = std::chrono::steady_clock;
    return std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
}

std::function<void()> fftw_modulator(const FrameShape& shape, bool ofdm, cfloat* in, cfloat* out) {
    const int M = shape.delay_bins, N = shape.doppler_bins, stride = shape.stride;
    const fftwf_iodim along{M, 1, 1}, across{N, M, stride};
    const auto lock = lock_fftw_planner();
    const std::shared_ptr<fftwf_plan_s> plan(
        fftwf_plan_guru_dft(1, ofdm ? &along : &across, 1, ofdm ? &across : &along,
                            reinterpret_cast<fftwf_complex*>(in),
                            reinterpret_cast<fftwf_complex*>(out + shape.first), FFTW_BACKWARD,
                            FFTW_MEASURE),
        fftwf_destroy_plan);
    return [=] {
        fftwf_execute(plan.get());
        for (int n = 0; n < N; ++n) std::copy_n(out + n * stride + M, stride - M, out + n * stride);
    };
}

}  // namespace

std::map<std::string, double> time_transforms(const Modem& modem, double budget_s) {
    const FrameShape& shape = modem.shape();
    if (shape.stride != shape.delay_bins + shape.first) {
        throw std::invalid_argument("the baselines need a prefix before each symbol");
    }
    const size_t cells = shape.delay_bins * shape.doppler_bins;
    Scratch memory[3];
    cfloat *frame = memory[0].get<cfloat>(cells), *back = memory[1].get<cfloat>(cells);
    cfloat* samples = memory[2].get<cfloat>(shape.frame_len);
    const std::vector<float> window(shape.doppler_bins, 1.f);
    const std::map<std::string, std::function<void()>> calls{
        {"modulate kernel", [&] { modem.modulate(frame, samples, 1); }},
        {"demodulate kernel", [&] { modem.demodulate(samples, window.data(), back, 1); }},
        {"memcpy", [&] { std::memcpy(back, frame, cells * sizeof(cfloat)); }},
        {"FFTW OFDM", fftw_modulator(shape, true, frame, samples)},
        {"FFTW rows", fftw_modulator(shape, false, frame, samples)}};
    for (size_t i = 0; i < cells; ++i) frame[i] = cfloat(i % 3, i % 5);
    std::fill_n(samples, shape.frame_len, cfloat{1});

    constexpr int kBurst = 50;
    std::map<std::string, double> best;
    const double deadline = now() + budget_s;
    do {
        for (const auto& [name, call] : calls) {
            const double start = now();
            for (int i = 0; i < kBurst; ++i) call();
            const double seconds = (now() - start) / kBurst;
            best[name] = std::min(best.emplace(name, seconds).first->second, seconds);
        }
    } while (now() < deadline);
    return best;
}

}  // namespace gr::otfs
