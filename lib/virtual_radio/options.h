// SPDX-License-Identifier: GPL-3.0-or-later
// The device arguments, checked. docs/virtual-radio.md describes them.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cmath>
#include <cstdint>
#include <string>

#include "coupling.h"
#include "echoes.h"
#include "model.h"

namespace otfs::virtual_radio {

constexpr double rx_unity_gain_db = 30;

struct Options {
    explicit Options(SoapySDR::Kwargs arguments);

    Model model;  // with `ppm` and `buffer` applied
    bool reference_present = true;
    std::string air = "default";
    std::string log;
    double master_clock_rate = 0;  // 0: the model's own
    std::array<double, max_channels> noise_db{-60, -60};
    Coupling coupling;
    std::vector<Path> paths;
    bool starts_as_hardware = false;
    double tx_unity_gain_db = 0;  // the model's, or that which makes up for the attenuator
    // The front end behind each channel, and one that has no daughterboard.
    std::array<size_t, max_channels> tx_map{0, 1}, rx_map{0, 1};
    int empty_slot = -1;
    double tx_queue_len = INFINITY, rx_queue_len = INFINITY;  // samples, over all channels
    double slow_start_s = 0;
    double rx_life_s = INFINITY;
    double tx_delay_s = 0.05;
    double rx_buffer_s = 0.5;
    int64_t drop = 0;
    int64_t drop_burst = -1;
    int64_t drop_offset = 0;
    int64_t drop_every = 0;
};

}  // namespace otfs::virtual_radio
