// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/detectors.h>

#include <algorithm>

#include "arrays.h"

using namespace gr::otfs;

namespace {

Alphabet alphabet_of(const Array<cfloat>& levels) {
    require(levels.ndim() == 2 && size(levels), "the alphabet is empty");
    return {levels.data(), extent(levels, 0), extent(levels, 1)};
}

void check_targets(const Array<int32_t>& targets, size_t observations) {
    uint32_t highest = 0;
    for (const int32_t *at = targets.data(), *end = at + size(targets); at != end; ++at) {
        highest = std::max(highest, uint32_t(*at));
    }
    require(highest < observations && observations <= INT32_MAX, "a target is out of range");
}

size_t pass_once(const Array<cfloat>& gains, const Array<int32_t>& targets,
                 const std::optional<Array<bool>>& late, const Array<cfloat>& levels,
                 const Array<cfloat>& received, const Array<bool>& unknown, float noise_var,
                 float damping, float sure, Array<float>& messages, Array<cfloat>& residual,
                 Array<float>& variance, Array<cfloat>& weighted_mean, Array<float>& precision) {
    const Graph graph{
        extent(unknown, 0), extent(unknown, 1), extent(gains, late ? 1 : 0),  size(received),
        gains.data(),       targets.data(),     late ? late->data() : nullptr};
    require(size(unknown) && size(unknown) == graph.rows * graph.length &&
                size(gains) == graph.edges * (late ? graph.rows : graph.length) &&
                (late ? size(*late) == size(gains) && graph.observations % graph.length == 0
                      : graph.rows == 1),
            "the graph has an impossible shape");
    require(size(targets) == size(gains) && size(messages) == Messages::size(graph) &&
                size(residual) == size(received) && size(variance) == size(received) &&
                size(weighted_mean) == size(unknown) && size(precision) == size(unknown),
            "the arrays differ in size");
    check_targets(targets, size(received));
    const Alphabet alphabet = alphabet_of(levels);
    const Messages state{messages.mutable_data(), residual.mutable_data(), variance.mutable_data()};
    const Evidence evidence{weighted_mean.mutable_data(), precision.mutable_data()};
    py::gil_scoped_release release;
    return pass_messages(graph, alphabet, received.data(), unknown.data(), noise_var, damping, sure,
                         state, evidence);
}

void sweep_once(const Array<cfloat>& gains, const Array<int32_t>& targets,
                const Array<float>& powers, const Array<cfloat>& to_time,
                const Array<cfloat>& from_time, const Array<bool>& unknown,
                const Array<cfloat>& levels, float weight, Array<cfloat>& samples,
                Array<cfloat>& residual, Array<cfloat>& combined) {
    const Rake rake{extent(gains, 0), extent(gains, 1), extent(gains, 2),
                    gains.data(),     targets.data(),   powers.data(),
                    to_time.data(),   from_time.data(), unknown.data()};
    const size_t cells = rake.rows * rake.length;
    require(gains.ndim() == 3 && size(targets) == size(gains) &&
                size(to_time) == rake.length * rake.length && size(from_time) == size(to_time) &&
                size(powers) == cells && size(unknown) == cells && size(samples) == cells &&
                size(combined) == cells,
            "the arrays differ in size");
    check_targets(targets, size(residual));
    const Alphabet alphabet = alphabet_of(levels);
    cfloat *sent = samples.mutable_data(), *left = residual.mutable_data();
    cfloat* out = combined.mutable_data();
    py::gil_scoped_release release;
    sweep_rake(rake, alphabet, weight, sent, left, out);
}

}  // namespace

void bind_detectors(py::module_& m) {
    m.attr("message_tile") = Messages::kTile;
    m.def("pass_messages", &pass_once, exact("gains"), exact("targets"), exact("late"),
          exact("levels"), exact("received"), exact("unknown"), py::arg("noise_var"),
          py::arg("damping"), py::arg("sure"), exact("messages"), exact("residual"),
          exact("variance"), exact("weighted_mean"), exact("precision"));
    m.def("sweep_rake", &sweep_once, exact("gains"), exact("targets"), exact("powers"),
          exact("to_time"), exact("from_time"), exact("unknown"), exact("levels"),
          py::arg("weight"), exact("samples"), exact("residual"), exact("combined"));
}
