// SPDX-License-Identifier: GPL-3.0-or-later
// Each path of decisions has a Kalman filter of the amplitudes. Their covariance does not depend on
// the decisions, so all paths share it.
#include <gnuradio/otfs/tone_fit.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs {
namespace {

using cdouble = std::complex<double>;

constexpr size_t kPaths = 128;
constexpr double kHopeless = 15;  // in log-likelihood, behind the best

struct Branch {
    double cost;
    size_t path;
    cdouble innovation;

    bool operator<(const Branch& other) const { return cost < other.cost; }
};

// Takes in one observation. Sets the filter's `gain`, and returns the innovation's variance.
double observe(const std::vector<cdouble>& pattern, double variance,
               std::vector<cdouble>& covariance, std::vector<cdouble>& gain) {
    const size_t tones = pattern.size();
    for (size_t k = 0; k < tones; ++k) {
        gain[k] = 0;
        for (size_t j = 0; j < tones; ++j)
            gain[k] += covariance[k * tones + j] * std::conj(pattern[j]);
        variance += (pattern[k] * gain[k]).real();
    }
    for (size_t k = 0; k < tones; ++k) {
        for (size_t j = 0; j < tones; ++j)
            covariance[k * tones + j] -= gain[k] * std::conj(gain[j]) / variance;
    }
    for (cdouble& each : gain) each /= variance;
    return variance;
}

// The strongest come last, when the others have already narrowed the amplitudes down.
std::vector<size_t> telling_cells(const TonedCells& cells, size_t used) {
    std::vector<std::pair<float, size_t>> ranked;
    for (size_t i = 0; i < cells.count; ++i) {
        float power = 0;
        for (size_t k = 0; k < cells.tones; ++k)
            power += std::norm(cells.patterns[k * cells.count + i]);
        if (power > 0 && cells.variances[i] > 0)
            ranked.emplace_back(-power / cells.variances[i], i);
    }
    const auto end = ranked.begin() + std::min(used, ranked.size());
    std::partial_sort(ranked.begin(), end, ranked.end());
    std::vector<size_t> order;
    for (auto each = end; each != ranked.begin();) order.push_back((--each)->second);
    return order;
}

std::vector<cfloat> fit(const TonedCells& cells, const std::vector<cfloat>& points, size_t used) {
    const size_t tones = cells.tones;
    std::vector<cdouble> covariance(tones * tones), pattern(tones), gain(tones), means(tones), next;
    for (size_t k = 0; k < tones; ++k) covariance[k * tones + k] = 1;
    std::vector<Branch> paths(1), branches;
    for (size_t i : telling_cells(cells, used)) {
        for (size_t k = 0; k < tones; ++k) pattern[k] = cells.patterns[k * cells.count + i];
        const double weight = 1 / observe(pattern, cells.variances[i], covariance, gain);
        double least = INFINITY;
        branches.clear();
        for (size_t path = 0; path < paths.size(); ++path) {
            cdouble value = cells.values[i];
            for (size_t k = 0; k < tones; ++k) value -= pattern[k] * means[path * tones + k];
            for (const cdouble point : points) {
                const double cost = paths[path].cost + weight * std::norm(value - point);
                if (!(cost < least + kHopeless)) continue;
                least = std::min(least, cost);
                branches.push_back({cost, path, value - point});
            }
        }
        if (branches.empty()) return std::vector<cfloat>(tones);  // a value is not finite
        auto end = std::remove_if(branches.begin(), branches.end(),
                                  [&](const Branch& b) { return b.cost > least + kHopeless; });
        const auto kept = branches.begin() + std::min<size_t>(kPaths, end - branches.begin());
        std::nth_element(branches.begin(), kept, end);
        std::iter_swap(branches.begin(), std::min_element(branches.begin(), kept));
        paths.assign(branches.begin(), kept), next.clear();
        for (const Branch& each : paths) {
            for (size_t k = 0; k < tones; ++k)
                next.push_back(means[each.path * tones + k] + gain[k] * each.innovation);
        }
        means.swap(next);
    }
    return std::vector<cfloat>(means.begin(), means.begin() + tones);
}

}  // namespace

void subtract_tones(const TonedCells& cells, const std::vector<cfloat>& points, size_t used,
                    cfloat* out) {
    std::copy_n(cells.values, cells.count, out);
    const cfloat* pattern = cells.patterns;
    for (const cfloat amplitude : fit(cells, points, used)) {
        for (size_t i = 0; i < cells.count; ++i) out[i] -= amplitude * *pattern++;
    }
}

}  // namespace gr::otfs
