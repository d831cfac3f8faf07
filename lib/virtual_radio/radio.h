// SPDX-License-Identifier: GPL-3.0-or-later
// The state that a device shares with its two streams.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <complex>
#include <vector>

#include "air.h"
#include "event_log.h"
#include "options.h"

namespace otfs::virtual_radio {

using Sample = std::complex<float>;

constexpr double untimed_skew_s = 1e-4;  // by which a second channel's packets follow the first's

inline int64_t to_samples(int64_t ns, double sample_rate) {
    return std::llround(ns * 1e-9L * sample_rate);
}

inline int64_t to_ns(int64_t samples, double sample_rate) {
    return std::llround(samples * 1e9L / sample_rate);
}

using Channels = std::vector<size_t>;  // those that a stream carries, in its order

// One channel's settings.
struct Chain {
    std::atomic<double> oscillator_hz{1e9};
    std::atomic<double> phase{0};  // of that oscillator
    std::atomic<double> shift_hz{0};
    std::atomic<double> gain_db{0};
};

// One direction's settings, which may change while it streams.
struct Frontend {
    Frontend(double unity_db, double first_db, const Options& options) : unity_gain_db(unity_db) {
        for (Chain& chain : chains) chain.gain_db = options.starts_as_hardware ? 0 : first_db;
        const auto& filters_hz = options.model.filters_hz;
        if (!filters_hz.empty() && !options.model.has_automatic_filter) filter_hz = filters_hz[0];
    }

    const double unity_gain_db;
    std::atomic<double> sample_rate{1e6};
    std::atomic<double> filter_hz{INFINITY};  // until it is set
    std::array<Chain, max_channels> chains;

    float amplitude(size_t channel) const {
        return std::pow(10.0, (chains[channel].gain_db - unity_gain_db) / 20);
    }
    Sample turn(size_t channel) const { return std::polar<float>(1, chains[channel].phase); }
};

struct Radio {
    explicit Radio(const SoapySDR::Kwargs& arguments)
        : options(arguments),
          log(options.log),
          air(options.air),
          tx(options.tx_unity_gain_db, options.model.tx_unity_gain_db, options),
          rx(rx_unity_gain_db, rx_unity_gain_db, options) {}

    // UHD's digital shift has opposite signs in the two directions.
    double tx_frequency_hz(size_t channel) const {
        return tx.chains[channel].oscillator_hz + tx.chains[channel].shift_hz;
    }
    double rx_frequency_hz(size_t channel) const {
        return rx.chains[channel].oscillator_hz - rx.chains[channel].shift_hz;
    }

    // Where a carrier really lies, relative to where it is set.
    double carrier_scale() const { return disciplined ? 1 : 1 + options.model.error_ppm * 1e-6; }

    // The device's clock is a whole number of samples from the air's, so that times stay exact.
    int64_t air_index(int64_t device_ns, double rate) const {
        return to_samples(device_ns, rate) - to_samples(clock_offset_ns, rate);
    }
    int64_t device_ns(int64_t air_index, double rate) const {
        return to_ns(air_index + to_samples(clock_offset_ns, rate), rate);
    }
    int64_t air_now(double rate) const { return to_samples(air.now_ns(), rate); }

    const Options options;
    const EventLog log;
    Air air;
    Frontend tx, rx;
    std::atomic<int64_t> clock_offset_ns{0};
    std::atomic<bool> disciplined{false};  // by a reference from outside
};

}  // namespace otfs::virtual_radio
