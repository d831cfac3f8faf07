// SPDX-License-Identifier: GPL-3.0-or-later
// The device arguments, checked. docs/virtual-radio.md describes them.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <string>

#include "coupling.h"
#include "echoes.h"
#include "model.h"

namespace otfs::virtual_radio {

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
    double tx_delay_s = 0.05;
    double rx_buffer_s = 0.5;
    int64_t drop = 0;
    int64_t drop_burst = -1;
    int64_t drop_offset = 0;
    int64_t drop_every = 0;
};

}  // namespace otfs::virtual_radio
