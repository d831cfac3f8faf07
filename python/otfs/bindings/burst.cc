// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/body.h>
#include <gnuradio/otfs/burst.h>
#include <gnuradio/otfs/doppler_centre.h>
#include <gnuradio/otfs/interference.h>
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

// Alignments cross as (start, strongest tap, frequency).
using AlignmentTuple = std::tuple<double, size_t, double>;

AlignmentTuple as_tuple(const Alignment& a) { return {a.start, a.strongest_tap, a.frequency}; }

const cfloat* preamble_in(const Synchronizer& synchronizer, const Array<cfloat>& samples) {
    require(size(samples) >= synchronizer.least_samples(), "there are too few samples");
    return samples.data();
}

auto combine(const Synchronizer& synchronizer, const std::vector<Array<cfloat>>& rows,
             const Array<cfloat>& chirp) {
    require(size(chirp) >= synchronizer.least_samples(), "the chirp must be padded");
    std::vector<const cfloat*> antennas;
    for (const auto& row : rows) antennas.push_back(preamble_in(synchronizer, row));
    Array<cfloat> combined(synchronizer.least_samples());
    synchronizer.combine(antennas, chirp.data(), combined.mutable_data());
    return combined;
}

auto acquire(const Synchronizer& synchronizer, const Array<cfloat>& samples, double expected) {
    require(std::abs(expected) < 1, "the expected frequency is out of range");
    const Acquisition found = synchronizer(preamble_in(synchronizer, samples), expected);
    return std::tuple(as_tuple(found.likeliest), found.frequencies, found.certain);
}

// `acquire` for the `span` samples from each of `starts`, in one turn of the GIL. Each expects the
// last frequency that was certain. If `wary`, it stops before any that may need cleaning.
auto acquire_train(const Synchronizer& synchronizer, const Array<cfloat>& samples,
                   const std::vector<size_t>& starts, size_t span, double expected, bool wary) {
    require(std::abs(expected) < 1, "the expected frequency is out of range");
    require(span >= synchronizer.least_samples() && span <= size(samples),
            "there are too few samples");
    for (size_t start : starts) require(start <= size(samples) - span, "there are too few samples");
    std::vector<std::tuple<AlignmentTuple, std::vector<double>, bool>> train;
    py::gil_scoped_release release;
    for (size_t start : starts) {
        if (wary && is_peaky(samples.data() + start, span)) break;
        const Acquisition found = synchronizer(samples.data() + start, expected);
        train.emplace_back(as_tuple(found.likeliest), found.frequencies, found.certain);
        if (found.certain) expected = found.likeliest.frequency;
        if (!(std::abs(expected) < 1)) break;
    }
    return train;
}

// Whether each may hold what the quickest suppression looks for.
std::vector<bool> are_peaky(const std::vector<Array<cfloat>>& bursts) {
    for (const auto& burst : bursts) require(size(burst) >= 512, "the samples cannot hold a burst");
    std::vector<bool> peaky;
    py::gil_scoped_release release;
    for (const auto& burst : bursts) peaky.push_back(is_peaky(burst.data(), size(burst)));
    return peaky;
}

// Fills a row of `bodies` for each of `rows`, which are the antennas of each burst in turn.
// Returns, for each, its frequency, how many Doppler centres it has, and its power, peak and share
// near that.
auto read_bodies(const BodyReader& reader, const std::vector<Array<cfloat>>& rows,
                 const std::vector<AlignmentTuple>& alignments, size_t centre,
                 Array<cfloat>& bodies) {
    const size_t antennas = alignments.empty() ? 0 : rows.size() / alignments.size();
    require(size(bodies) == rows.size() * reader.body_len(), "each burst needs a body");
    require(antennas * alignments.size() == rows.size() && (antennas || alignments.empty()),
            "each burst needs an alignment");
    for (size_t i = 0; i < rows.size(); ++i) {
        require(size(rows[i]) >= reader.least_samples(), "a burst is too short");
        require(size(rows[i]) == size(rows[i - i % antennas]), "the antennas differ in length");
    }
    cfloat* body = bodies.mutable_data();
    std::vector<std::tuple<double, size_t, float, float, float>> readings;
    py::gil_scoped_release release;
    std::vector<const cfloat*> samples(antennas);
    std::vector<Level> levels(antennas);
    for (size_t i = 0; i < alignments.size(); ++i, body += antennas * reader.body_len()) {
        const auto [start, tap, frequency] = alignments[i];
        for (size_t a = 0; a < antennas; ++a) samples[a] = rows[i * antennas + a].data();
        const BodyReading r = reader(samples, size(rows[i * antennas]), {start, tap, frequency},
                                     centre, body, levels.data());
        for (const Level& level : levels)
            readings.emplace_back(r.frequency, r.centres, level.power, level.peak, level.near_peak);
    }
    return readings;
}

// Returns how many starting chips were tried, and the (chip, score, disturbed) of each match, and
// the next `glance`.
auto scan(const Correlator& correlator, const std::vector<Array<cfloat>>& rows, size_t glance) {
    require(!rows.empty() && rows.size() <= Correlator::kMostAntennas,
            "there are too many antennas");
    std::vector<const cfloat*> antennas;
    for (const auto& row : rows) {
        require(size(row) == size(rows[0]), "the antennas differ in length");
        antennas.push_back(row.data());
    }
    const size_t chips = correlator.reach(size(rows[0]));
    std::vector<std::tuple<size_t, float, bool, std::set<size_t>>> matches;
    py::gil_scoped_release release;
    for (const Match& match : correlator.scan(antennas, chips, glance))
        matches.emplace_back(match.chip, match.score, match.disturbed, match.antennas);
    return std::tuple(chips, matches, glance);
}

// Returns None, or the cleaned samples and the fields of `Interference`.
py::object suppress_in(const Array<cfloat>& samples, double frequency, float line_power,
                       int effort) {
    require(size(samples) >= 512 && std::abs(frequency) < 1, "the samples cannot hold a burst");
    require(effort >= 0 && effort <= int(Effort::kLastResort), "there is no such effort");
    // The usual case is too short to be worth a turn of the GIL.
    if (Effort(effort) == Effort::kQuick && !is_peaky(samples.data(), size(samples)))
        return py::none();
    Array<cfloat> cleaned(size(samples));
    cfloat* out = cleaned.mutable_data();
    Interference i;
    {
        py::gil_scoped_release release;
        i = suppress(samples.data(), size(samples), {frequency, line_power}, Effort(effort), out);
    }
    if (!i.any()) return py::none();
    return py::make_tuple(cleaned, i.tone_power, i.band_power, i.pulse_power, i.tone_frequency,
                          i.band_frequency, i.band_share, i.pulse_share);
}

// So that no sum of lengths can overflow.
template <class Shape, class... Lengths>
Shape make_shape(Lengths... lengths) {
    require(((lengths < (1 << 24)) && ...), "a length is out of range");
    return {lengths...};
}

void bind_synchronizer(py::module_& m) {
    using namespace py::literals;
    using S = size_t;
    py::class_<PreambleShape>(m, "PreambleShape")
        .def(py::init(&make_shape<PreambleShape, S, S, S, S, S>), py::kw_only(), "silence"_a,
             "chirp_len"_a, "training_len"_a, "clean_taps"_a, "streams"_a);
    py::class_<Synchronizer>(m, "Synchronizer")
        .def(py::init<const PreambleShape&, std::vector<cfloat>, size_t>())
        .def_property_readonly("lead_samples", &Synchronizer::lead_samples)
        .def_property_readonly("least_samples", &Synchronizer::least_samples)
        .def("__call__", &acquire, exact("samples"), "expected"_a)
        .def("acquire_train", &acquire_train, exact("samples"), "starts"_a, "span"_a, "expected"_a,
             "wary"_a)
        .def("align",
             [](const Synchronizer& self, const Array<cfloat>& samples, double frequency) {
                 return as_tuple(self.align(preamble_in(self, samples), frequency));
             })
        .def("combine", &combine, exact("rows"), exact("chirp"))
        .def("realign",
             [](const Synchronizer& self, const Array<cfloat>& samples, double frequency) {
                 return as_tuple(self.realign(preamble_in(self, samples), frequency));
             });
    py::class_<BodyShape>(m, "BodyShape")
        .def(py::init(&make_shape<BodyShape, S, S, S, S, S, S, S, S, S, S, S>), py::kw_only(),
             "silence"_a, "preamble_len"_a, "body_len"_a, "lead"_a, "guard_len"_a, "delay_bins"_a,
             "symbols"_a, "pilot_rows"_a, "taps"_a, "clean_taps"_a, "pilot_step"_a = 1);
    py::class_<BodyReader>(m, "BodyReader")
        .def(py::init([](const BodyShape& shape, const Array<float>& pulses) {
            return BodyReader(shape, {pulses.data(), pulses.data() + size(pulses)},
                              extent(pulses, 1));
        }))
        .def("__call__", &read_bodies, exact("bursts"), "alignments"_a, "centre"_a,
             exact("bodies"));
}

}  // namespace

void bind_burst(py::module_& m) {
    m.def("shape_pulses", &shape, exact("chips"), exact("pulse"), exact("samples"));
    m.def("rotate_rows", [](py::handle argument, double cycles) {
        auto rows = borrow<cfloat>(argument);
        for (size_t i = 0; i < extent(rows, 0); ++i)
            rotate(rows.data(i, 0), extent(rows, 1), 0, 1, cycles, rows.mutable_data(i, 0));
    });
    m.def("measure_level", [](const Array<cfloat>& samples) {
        const auto [power, peak, near_peak] = measure_level(samples.data(), size(samples));
        return std::tuple(power, peak, near_peak);
    });
    m.def("doppler_centres", [](const Array<cfloat>& pilots) {
        require(pilots.ndim() == 2 && size(pilots), "the pilots need a row for each repeat");
        return doppler_centres(pilots.data(), extent(pilots, 1), extent(pilots, 1),
                               extent(pilots, 0));
    });
    m.def("are_peaky", &are_peaky, exact("bursts"));
    m.def("suppress", &suppress_in, exact("samples"), py::arg("frequency"), py::arg("line_power"),
          py::arg("effort"));
    py::class_<Correlator>(m, "Correlator")
        .def(py::init([](const std::vector<cfloat>& sequence, std::vector<float> pulse,
                         float threshold, bool robust, size_t period, size_t chips) {
            return Correlator(sequence, std::move(pulse), threshold, robust, {period, chips});
        }))
        .def("scan", &scan, exact("samples"), py::arg("glance"));
    bind_synchronizer(m);
}
