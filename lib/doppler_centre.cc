// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/burst.h>
#include <gnuradio/otfs/doppler_centre.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "fft.h"
#include "scratch.h"

namespace gr::otfs {
namespace {

// In cycles a repeat.
constexpr double kFollowed = 0.3;    // on either side of the centre, with ease, by the estimator
constexpr double kWidest = 0.86;     // of a spectrum that is worth trying
constexpr double kMeanError = 0.15;  // of the mean that was removed
constexpr double kSkirt = 0.01;      // of the power, on each side
constexpr size_t kLeastRepeats = 6, kMostCentres = 3;

struct Reading {
    double centre, cost;
};

// The tapered periodogram, summed over the pilot's chips, less what noise and leakage give.
std::vector<float> spectrum_of(const cfloat* pilots, size_t length, size_t spacing,
                               size_t repeats) {
    size_t size = 64;
    while (size < 2 * repeats) size *= 2;
    thread_local Scratch scratch;
    cfloat *lags = scratch.get<cfloat>(2 * size + repeats * length), *out = lags + size;
    cfloat* tapered = out + size;
    for (size_t n = 0; n < repeats; ++n) {
        const float taper = 1 - std::cos(float(2 * M_PI) * (n + 1) / (repeats + 1));
        for (size_t l = 0; l < length; ++l)
            tapered[n * length + l] = taper * pilots[n * spacing + l];
    }
    std::fill_n(lags, size, cfloat{});
    for (size_t lag = 0; lag < repeats; ++lag)
        lags[lag] = inner_product(tapered + lag * length, tapered, (repeats - lag) * length);
    lags[0] /= 2;
    Fft(size, false)(lags, out);
    std::vector<float> power(size);
    for (size_t i = 0; i < size; ++i) power[i] = std::isfinite(out[i].real()) ? out[i].real() : 0;
    const auto [low, high] = std::minmax_element(power.begin(), power.end());
    const float noise = std::max(*low, 0.f) * (1 + 6 / std::sqrt(float(length)));
    const float floor = std::min(noise + 0.01f * *high, (*low + *high) / 2);
    for (float& value : power) value = std::max(value - floor, 0.f);
    return power;
}

// The mean turn from one repeat to the next: the finest measure of a narrow spectrum.
double mean_turn(const cfloat* pilots, size_t length, size_t spacing, size_t repeats) {
    cfloat turn = 0;
    for (size_t n = 0; n + 1 < repeats; ++n)
        turn += inner_product(pilots + (n + 1) * spacing, pilots + n * spacing, length);
    const double cycles = std::arg(turn) / (2 * M_PI);
    return std::isfinite(cycles) ? cycles : 0;
}

}  // namespace

std::vector<double> doppler_centres(const cfloat* pilots, size_t length, size_t spacing,
                                    size_t repeats) {
    const double turn = mean_turn(pilots, length, spacing, repeats);
    if (repeats < kLeastRepeats) {
        if (std::abs(turn) < kMeanError) return {turn};
        return {std::abs(turn) < 0.25 ? turn : 0, std::abs(turn) < 0.25 ? 0 : turn};
    }
    const std::vector<float> power = spectrum_of(pilots, length, spacing, repeats);
    const size_t size = power.size();
    const double blur = 1.1 / repeats;  // by which the taper widens the spectrum on each side
    const double total = std::accumulate(power.begin(), power.end(), 0.0);
    std::vector<Reading> readings;
    for (size_t first = 0; first < size; ++first) {
        if (!(power[first] > 0) || power[(first + size - 1) % size] > 0) continue;
        double weight = 0, moment = 0;
        size_t lowest = first, highest = first;  // of all but the faintest skirts
        for (size_t i = first; i < first + size; ++i) {
            if (weight < kSkirt * total) lowest = i;
            if (weight < (1 - kSkirt) * total) highest = i;
            weight += power[i % size], moment += power[i % size] * i;
        }
        const double whole = std::round(moment / weight / size);
        const double mean = moment / weight / size - whole;
        const double low = double(lowest) / size - whole + blur;
        const double high = double(highest) / size - whole - blur;
        const double width = std::max(high - low, 0.0);
        const double near_turn = mean + std::remainder(turn - mean, 1.0);
        double centre = (low + high) / 2;
        if (near_turn - low < kFollowed && high - near_turn < kFollowed) {
            centre = near_turn;
        } else if (width < 2 * kFollowed) {
            centre = std::clamp(mean, high - kFollowed, low + kFollowed);
        }
        for (const double alias : {0.0, mean > 0 ? -1.0 : 1.0}) {
            if (width > kWidest || std::abs(mean + alias) > 0.75) continue;
            const double cost = std::pow((mean + alias) / kMeanError, 2) + std::pow(width / 0.6, 2);
            readings.push_back({centre + alias, cost});
        }
    }
    std::sort(readings.begin(), readings.end(),
              [](const Reading& a, const Reading& b) { return a.cost < b.cost; });
    std::vector<double> centres;
    for (const Reading& reading : readings) {
        if (centres.size() < kMostCentres) centres.push_back(reading.centre);
    }
    const double plain = std::abs(turn) < 0.25 ? turn : 0;
    const auto near_plain = [&](double centre) { return std::abs(centre - plain) < 0.1; };
    if (std::none_of(centres.begin(), centres.end(), near_plain)) centres.push_back(plain);
    return centres;
}

}  // namespace gr::otfs
