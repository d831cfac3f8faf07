// SPDX-License-Identifier: GPL-3.0-or-later
// Chooses, for each system, the fastest solver that is accurate for it.
#include <algorithm>
#include <vector>

#include "banded.h"
#include "denormals.h"

namespace gr::otfs {
namespace {

// The normal equations square the condition number. Above this ratio of noise to channel power
// single precision still keeps the error near 1e-5.
constexpr double kLeastNoiseForSingle = 2e-3;
// Whether a direction is weaker than a threshold needs fewer digits: this gives three.
constexpr double kLeastThresholdForSingle = 5e-4;

double mean_power(const TapSeries& h, size_t span) {
    const size_t step = h.segments() / 64 + 1;  // a sample of a long tap array is enough
    double sum = 0;
    size_t count = 0;
    for (size_t segment = 0; segment < h.segments(); segment += step, ++count) {
        const cfloat* terms = h.segment(span, segment);
        for (size_t i = 0; i < h.order * h.taps; ++i) sum += std::norm(cdouble(terms[i]));
    }
    return sum / count;
}

}  // namespace

void solve_banded(const BandedSystems& systems, const Solutions& solutions) {
    [[maybe_unused]] const NoDenormals no_denormals;
    const TapSeries& h = systems.channel;
    thread_local std::vector<Task> lu, single, precise;
    lu.clear(), single.clear(), precise.clear();
    for (size_t span = 0; span < h.spans; ++span) {
        const Task task{span, mean_power(h, span)};
        const double noise = systems.noise_var[span];
        const bool in_range = task.power > 1e-12 && task.power < 1e12 && noise < 1e12;
        if (noise < 0) {  // only a test, which sets `singular`
            (in_range && -noise >= kLeastThresholdForSingle * task.power ? single : precise)
                .push_back(task);
        } else if (in_range && noise == 0 && systems.unknowns == h.length) {
            lu.push_back(task);
        } else {
            (in_range && noise >= kLeastNoiseForSingle * task.power ? single : precise)
                .push_back(task);
        }
    }
    solve_by_lu(systems, solutions, lu.data(), lu.size());
    for (const Task& task : lu) {
        if (solutions.singular[task.span]) precise.push_back(task);
        if (solutions.gains) std::fill_n(solutions.gains + task.span * h.length, h.length, 1.f);
    }
    solve_by_cholesky(systems, solutions, single.data(), single.size(), false);
    solve_by_cholesky(systems, solutions, precise.data(), precise.size(), true);
}

}  // namespace gr::otfs
