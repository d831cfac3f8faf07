// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/smoother.h>
#include <gnuradio/otfs/tone_fit.h>

#include <optional>

#include "arrays.h"

using namespace gr::otfs;

namespace {

// snapshots[frames][periods][taps], from the periods of bodies[frames][chips] at `starts`.
void measure(const Array<cfloat>& bodies, const std::vector<size_t>& starts,
             const Array<cfloat>& matrix, Array<cfloat>& snapshots) {
    const size_t frames = extent(bodies, 0), chips = extent(bodies, 1), taps = extent(matrix, 0),
                 pitch = extent(matrix, 1);
    require(pitch >= taps && pitch % 16 == 0 && size(matrix) == taps * pitch &&
                size(bodies) == frames * chips && size(snapshots) == frames * starts.size() * taps,
            "the arrays differ in size");
    for (size_t start : starts)
        require(start <= chips && taps <= chips - start, "a body is too short");
    cfloat* out = snapshots.mutable_data();
    std::optional<py::gil_scoped_release> release;
    if (frames > 4) release.emplace();  // fewer are too brief to be worth it
    for (size_t i = 0; i < frames; ++i) {
        for (size_t start : starts)
            measure_taps(bodies.data() + i * chips + start, taps, matrix.data(), pitch, out),
                out += taps;
    }
}

// figures[5][frames] gets the fields of SmoothingFigures.
void smooth_frames(size_t wide, const Array<float>& values, const Array<float>& votes,
                   const Array<float>& noise_vote, const Array<float>& to_modes,
                   const Array<float>& to_terms, const Array<cfloat>& snapshots,
                   const std::vector<float>& known_noise, Array<cfloat>& terms,
                   Array<float>& tap_powers, Array<float>& figures) {
    const size_t widths = extent(values, 0), periods = extent(values, 1),
                 rows = extent(to_terms, 1);
    const size_t frames = extent(snapshots, 0), taps = extent(snapshots, 2),
                 modes = widths * periods;
    require(wide < widths && modes && size(votes) == modes && size(noise_vote) == widths &&
                size(to_modes) == modes * periods && size(to_terms) == modes * rows,
            "the tables differ in size");
    require(taps && size(snapshots) == frames * periods * taps &&
                size(terms) == frames * rows * taps && size(tap_powers) == frames * taps &&
                size(figures) == 5 * frames &&
                (known_noise.empty() || known_noise.size() == frames),
            "the arrays differ in size");
    const SmootherBank bank{widths,
                            periods,
                            rows,
                            extent(terms, 2),
                            wide,
                            values.data(),
                            votes.data(),
                            noise_vote.data(),
                            to_modes.data(),
                            to_terms.data()};
    cfloat* out = terms.mutable_data();
    float *powers = tap_powers.mutable_data(), *table = figures.mutable_data();
    py::gil_scoped_release release;
    for (size_t i = 0; i < frames; ++i) {
        const auto f = smooth(bank, snapshots.data() + i * periods * taps, taps,
                              known_noise.empty() ? 0 : known_noise[i], out + i * rows * taps,
                              powers + i * taps);
        float* cell = table + i;
        for (float value : {f.noise, f.error, f.power, f.delay_spread, f.slope})
            *cell = value, cell += frames;
    }
}

Array<cfloat> without_tones(const Array<cfloat>& values, const Array<float>& variances,
                            const Array<cfloat>& patterns, const std::vector<cfloat>& points,
                            size_t used) {
    const size_t count = size(values), tones = extent(patterns, 0);
    require(size(variances) == count && size(patterns) == tones * count,
            "the arrays differ in size");
    Array<cfloat> out(count);
    subtract_tones({count, tones, values.data(), variances.data(), patterns.data()}, points, used,
                   out.mutable_data());
    return out;
}

}  // namespace

void bind_estimation(py::module_& m) {
    m.def("measure_taps", &measure, exact("bodies"), py::arg("starts"), exact("matrix"),
          exact("snapshots"));
    m.def("without_tones", &without_tones);
    m.def("smooth", &smooth_frames, py::arg("wide"), exact("values"), exact("votes"),
          exact("noise_vote"), exact("to_modes"), exact("to_terms"), py::arg("snapshots"),
          py::arg("known_noise"), exact("terms"), exact("tap_powers"), exact("figures"));
}
