// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/equalizer.h>
#include <gnuradio/otfs/iterative.h>

#include <algorithm>

#include "arrays.h"

using namespace gr::otfs;

namespace {

// coefficients[spans][segments][order][taps] and basis[order][segment_len], for
// signal[spans][length].
TapSeries tap_series(const Array<cfloat>& coefficients, const Array<float>& basis,
                     const Array<cfloat>& signal) {
    const TapSeries h{coefficients.data(),    basis.data(),     extent(signal, 0),
                      extent(signal, 1),      extent(basis, 1), extent(basis, 0),
                      extent(coefficients, 3)};
    require(h.length && h.segment_len && h.order && h.taps, "the channel is empty");
    require(size(signal) == h.spans * h.length && size(basis) == h.order * h.segment_len &&
                size(coefficients) == h.spans * h.segments() * h.order * h.taps,
            "the channel does not match the signal");
    return h;
}

void apply(const Array<cfloat>& coefficients, const Array<float>& basis, const Array<cfloat>& in,
           size_t in_stride, Array<cfloat>& out) {
    const TapSeries h = tap_series(coefficients, basis, out);
    require(in_stride <= size(in) &&
                (h.spans == 0 || size(in) >= (h.spans - 1) * in_stride + h.taps - 1 + h.length),
            "the input is too short");
    require(std::all_of(h.basis, h.basis + h.segment_len, [](float value) { return value == 1; }),
            "the first basis function must be 1");
    cfloat* to = out.mutable_data();
    py::gil_scoped_release release;
    apply_channel(h, in.data(), in_stride, to);
}

void solve(const Array<cfloat>& coefficients, const Array<float>& basis, size_t unknowns,
           bool cyclic, const Array<cfloat>& received, const Array<float>& noise_var,
           Array<cfloat>& estimates, std::optional<Array<float>>& gains, Array<bool>& singular) {
    const TapSeries h = tap_series(coefficients, basis, received);
    require(h.taps <= h.length && unknowns > 0 && unknowns <= h.length &&
                (!cyclic || unknowns == h.length),
            "the system has an impossible shape");
    require(size(noise_var) == h.spans && size(singular) == h.spans &&
                size(estimates) == size(received) && (!gains || size(*gains) == size(received)),
            "the arrays differ in size");
    const Solutions solutions{estimates.mutable_data(), gains ? gains->mutable_data() : nullptr,
                              singular.mutable_data()};
    py::gil_scoped_release release;
    solve_banded({h, unknowns, cyclic, received.data(), noise_var.data()}, solutions);
}

// heard is [antennas][symbols][length], sent [streams][symbols][length], and out
// [antennas][streams][symbols][2][taps].
void correlate(const Array<cfloat>& heard, const Array<cfloat>& sent, Array<cfloat>& out) {
    const size_t antennas = extent(heard, 0), streams = extent(sent, 0), symbols = extent(heard, 1);
    const size_t length = extent(heard, 2), taps = extent(out, out.ndim() - 1);
    require(taps <= length && size(heard) == antennas * symbols * length &&
                size(sent) == streams * symbols * length &&
                size(out) == antennas * streams * symbols * 2 * taps,
            "the arrays differ in size");
    cfloat* next = out.mutable_data();
    py::gil_scoped_release release;
    for (size_t a = 0; a < antennas; ++a) {
        for (size_t row = 0; row < streams * symbols; ++row, next += 2 * taps)
            correlate_halves(heard.data() + (a * symbols + row % symbols) * length,
                             sent.data() + row * length, length, taps, next);
    }
}

// received is [frames][antennas][symbols][length], and loading [frames][streams].
void iterate(const Array<cfloat>& coefficients, const Array<float>& basis,
             const Array<cfloat>& received, const Array<float>& loading, float tolerance,
             Array<cfloat>& estimates, Array<float>& gains) {
    const size_t frames = extent(received, 0), antennas = extent(received, 1);
    const size_t symbols = extent(received, 2), length = extent(received, 3);
    const size_t streams = extent(loading, 1), order = extent(basis, 0);
    const size_t spans = frames * antennas * streams * symbols;
    const size_t taps = extent(coefficients, coefficients.ndim() - 1);
    require(spans && order && taps && taps <= length && streams <= 2 && can_iterate(length),
            "the system has an impossible shape");
    require(size(coefficients) == spans * order * taps && size(basis) == order * length &&
                size(received) == spans / streams * length && size(loading) == frames * streams &&
                size(gains) == size(loading) && size(estimates) == spans / antennas * length,
            "the arrays differ in size");
    const TapSeries h{coefficients.data(), basis.data(), spans, length, length, order, taps};
    cfloat* out = estimates.mutable_data();
    float* out_gains = gains.mutable_data();
    py::gil_scoped_release release;
    solve_iteratively({h, antennas, streams, symbols, received.data(), loading.data(), tolerance},
                      out, out_gains);
}

}  // namespace

void bind_channel(py::module_& m) {
    m.def("apply_channel", &apply, exact("coefficients"), exact("basis"), exact("samples"),
          py::arg("stride"), exact("out"));
    m.def("solve_banded", &solve, exact("coefficients"), exact("basis"), py::arg("unknowns"),
          py::arg("cyclic"), exact("received"), exact("noise_var"), exact("estimates"),
          exact("gains"), exact("singular"));
    m.def("correlate_halves", &correlate, exact("heard"), exact("sent"), exact("out"));
    m.def("can_iterate", &can_iterate);
    m.def("solve_iteratively", &iterate, exact("coefficients"), exact("basis"), exact("received"),
          exact("loading"), py::arg("tolerance"), exact("estimates"), exact("gains"));
}
