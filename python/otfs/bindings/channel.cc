// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/equalizer.h>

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

}  // namespace

void bind_channel(py::module_& m) {
    m.def("apply_channel", &apply, exact("coefficients"), exact("basis"), exact("samples"),
          py::arg("stride"), exact("out"));
    m.def("solve_banded", &solve, exact("coefficients"), exact("basis"), py::arg("unknowns"),
          py::arg("cyclic"), exact("received"), exact("noise_var"), exact("estimates"),
          exact("gains"), exact("singular"));
}
