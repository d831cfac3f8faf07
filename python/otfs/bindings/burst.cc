// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/burst.h>
#include <gnuradio/otfs/synchronizer.h>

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

// Fills a row of `bodies` for each burst that is real. Returns, for each of those, its index,
// start, strongest tap, frequency, power, peak and share near the peak.
auto synchronize(const Synchronizer& synchronizer, const std::vector<Array<cfloat>>& bursts,
                 Array<cfloat>& bodies) {
    require(size(bodies) == bursts.size() * synchronizer.body_len(), "each burst needs a body");
    for (const auto& burst : bursts)
        require(size(burst) >= synchronizer.least_samples(), "a burst is too short");
    cfloat* body = bodies.mutable_data();
    std::vector<std::tuple<size_t, double, size_t, double, float, float, float>> real;
    py::gil_scoped_release release;
    for (size_t i = 0; i < bursts.size(); ++i) {
        if (const auto a = synchronizer(bursts[i].data(), size(bursts[i]), body)) {
            real.emplace_back(i, a->start, a->strongest_tap, a->frequency, a->level.power,
                              a->level.peak, a->level.near_peak);
            body += synchronizer.body_len();
        }
    }
    return real;
}

Synchronizer make_synchronizer(const py::dict& lengths, const Array<float>& pulses,
                               std::vector<cfloat> chirp) {
    const auto get = [&](const char* name) {
        const auto length = lengths[name].cast<size_t>();
        require(length < (1 << 24), "a length is out of range");
        return length;
    };
    return {{get("silence"), get("chirp_len"), get("training_len"), get("training_period"),
             get("body_len"), get("lead"), get("guard_len"), get("delay_bins"), get("symbols"),
             get("pilot_rows"), get("taps"), get("clean_taps")},
            {pulses.data(), pulses.data() + size(pulses)},
            extent(pulses, 1),
            std::move(chirp)};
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
    py::class_<Synchronizer>(m, "Synchronizer")
        .def(py::init(&make_synchronizer))
        .def("__call__", &synchronize, exact("bursts"), exact("bodies"));
    m.def("measure_level", [](const Array<cfloat>& samples) {
        const auto [power, peak, near_peak] = measure_level(samples.data(), size(samples));
        return std::tuple(power, peak, near_peak);
    });
    py::class_<Correlator>(m, "Correlator")
        .def(py::init<const std::vector<cfloat>&, std::vector<float>, float>())
        .def("scan", &scan, exact("samples"));
}
