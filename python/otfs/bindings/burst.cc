// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/burst.h>

#include <tuple>

#include "arrays.h"

using namespace gr::otfs;

namespace {

Pulse as_pulse(const Array<float>& taps) {
    require(size(taps) > 0 && size(taps) % 2 == 0, "a pulse needs an even number of taps");
    return {taps.data(), size(taps)};
}

void shape(const Array<cfloat>& chips, const Array<float>& taps, Array<cfloat>& samples) {
    const Pulse pulse = as_pulse(taps);
    require(size(samples) == 2 * size(chips), "there must be two samples for each chip");
    cfloat* out = samples.mutable_data();
    py::gil_scoped_release release;
    shape_pulses(chips.data(), size(chips), pulse, out);
}

// Filters each burst from its own start with its own pulse, into a row of `chips`. Returns the
// power, peak and share near the peak of each burst's samples.
Array<float> filter(const std::vector<Array<cfloat>>& bursts, const std::vector<size_t>& starts,
                    const Array<float>& pulses, Array<cfloat>& chips) {
    const size_t rows = bursts.size(), count = extent(chips, 1), taps = extent(pulses, 1);
    require(starts.size() == rows && size(pulses) == rows * taps && size(chips) == rows * count &&
                taps > 0 && taps % 2 == 0,
            "each burst needs a start, a pulse of even length and a row of chips");
    const size_t needed = 2 * count + taps - 2;
    for (size_t i = 0; i < rows; ++i) {
        require(needed <= size(bursts[i]) && starts[i] <= size(bursts[i]) - needed,
                "a burst is too short");
    }
    Array<float> levels({rows, size_t{3}});
    cfloat* out = chips.mutable_data();
    float* level = levels.mutable_data();
    {
        py::gil_scoped_release release;
        for (size_t i = 0; i < rows; ++i) {
            const cfloat* samples = bursts[i].data() + starts[i];
            matched_filter(samples, {pulses.data() + i * taps, taps}, out + i * count, count);
            const auto [power, peak, near_peak] = measure_level(samples, needed);
            *level++ = power, *level++ = peak, *level++ = near_peak;
        }
    }
    return levels;
}

void rotate_rows(Array<cfloat>& chips, const std::vector<cfloat>& offsets,
                 const std::vector<float>& gains, const std::vector<double>& cycles) {
    const size_t rows = offsets.size(), count = extent(chips, 1);
    require(size(chips) == rows * count && gains.size() == rows && cycles.size() == rows,
            "each row needs an offset, a gain and a frequency");
    cfloat* row = chips.mutable_data();
    py::gil_scoped_release release;
    for (size_t i = 0; i < rows; ++i)
        rotate(row + i * count, count, offsets[i], gains[i], cycles[i]);
}

// Returns how many starting chips were tried, and the (chip, score) of each match.
auto scan(const Correlator& correlator, const Array<cfloat>& samples) {
    const size_t chips = correlator.reach(size(samples));
    std::vector<std::pair<size_t, float>> matches;
    py::gil_scoped_release release;
    for (const Match& match : correlator.scan(samples.data(), chips)) {
        matches.emplace_back(match.chip, match.score);
    }
    return std::pair(chips, matches);
}

}  // namespace

void bind_burst(py::module_& m) {
    m.def("shape_pulses", &shape, exact("chips"), exact("pulse"), exact("samples"));
    m.def("matched_filter", &filter, exact("bursts"), py::arg("starts"), exact("pulses"),
          exact("chips"));
    m.def("rotate", &rotate_rows, exact("chips"), py::arg("offsets"), py::arg("gains"),
          py::arg("cycles"));
    m.def("measure_level", [](const Array<cfloat>& samples) {
        const auto [power, peak, near_peak] = measure_level(samples.data(), size(samples));
        return std::tuple(power, peak, near_peak);
    });
    py::class_<Correlator>(m, "Correlator")
        .def(py::init<const std::vector<cfloat>&, std::vector<float>, float>())
        .def("scan", &scan, exact("samples"));
}
