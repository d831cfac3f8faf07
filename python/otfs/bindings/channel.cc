// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/equalizer.h>
#include <gnuradio/otfs/iterative.h>
#include <gnuradio/otfs/smoother.h>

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

void iterate(const Array<cfloat>& coefficients, const Array<float>& basis,
             const Array<cfloat>& received, const Array<float>& noise_var, float tolerance,
             Array<cfloat>& estimates, Array<float>& gains) {
    const TapSeries h = tap_series(coefficients, basis, received);
    const size_t frames = size(noise_var);
    require(h.taps <= h.length && h.segment_len == h.length && can_iterate(h.length),
            "the system has an impossible shape");
    require(frames > 0 && h.spans > 0 && h.spans % frames == 0 && size(gains) == frames &&
                size(estimates) == size(received),
            "the arrays differ in size");
    cfloat* out = estimates.mutable_data();
    float* out_gains = gains.mutable_data();
    py::gil_scoped_release release;
    solve_iteratively(h, h.spans / frames, received.data(), noise_var.data(), tolerance, out,
                      out_gains);
}

// `errors` gets the noise and the error of each frame.
void smooth_frames(size_t wide, const Array<float>& values, const Array<float>& votes,
                   const Array<float>& noise_vote, const Array<float>& to_modes,
                   const Array<float>& to_terms, const Array<cfloat>& snapshots,
                   Array<cfloat>& terms, Array<float>& tap_powers, Array<float>& errors) {
    const SmootherBank bank{
        extent(values, 0), extent(values, 1), extent(to_terms, 1), wide,           values.data(),
        votes.data(),      noise_vote.data(), to_modes.data(),     to_terms.data()};
    const size_t frames = extent(snapshots, 0), taps = extent(snapshots, 2),
                 modes = bank.widths * bank.snapshots;
    require(wide < bank.widths && modes && size(votes) == modes &&
                size(noise_vote) == bank.widths && size(to_modes) == modes * bank.snapshots &&
                size(to_terms) == modes * bank.terms,
            "the tables differ in size");
    require(taps && size(snapshots) == frames * bank.snapshots * taps &&
                size(terms) == frames * bank.terms * taps && size(tap_powers) == frames * taps &&
                size(errors) == 2 * frames,
            "the arrays differ in size");
    cfloat* out = terms.mutable_data();
    float *powers = tap_powers.mutable_data(), *figures = errors.mutable_data();
    py::gil_scoped_release release;
    for (size_t i = 0; i < frames; ++i) {
        const auto [noise, error] = smooth(bank, snapshots.data() + i * bank.snapshots * taps, taps,
                                           out + i * bank.terms * taps, powers + i * taps);
        figures[i] = noise, figures[frames + i] = error;
    }
}

}  // namespace

void bind_channel(py::module_& m) {
    m.def("apply_channel", &apply, exact("coefficients"), exact("basis"), exact("samples"),
          py::arg("stride"), exact("out"));
    m.def("solve_banded", &solve, exact("coefficients"), exact("basis"), py::arg("unknowns"),
          py::arg("cyclic"), exact("received"), exact("noise_var"), exact("estimates"),
          exact("gains"), exact("singular"));
    m.def("smooth", &smooth_frames, py::arg("wide"), exact("values"), exact("votes"),
          exact("noise_vote"), exact("to_modes"), exact("to_terms"), exact("snapshots"),
          exact("terms"), exact("tap_powers"), exact("errors"));
    m.def("can_iterate", &can_iterate);
    m.def("solve_iteratively", &iterate, exact("coefficients"), exact("basis"), exact("received"),
          exact("noise_var"), py::arg("tolerance"), exact("estimates"), exact("gains"));
}
