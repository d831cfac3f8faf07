// SPDX-License-Identifier: GPL-3.0-or-later
// The paths beside the direct one, each with its own delay and Doppler shift.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace otfs::virtual_radio {

constexpr size_t max_echoes = 8;
constexpr double max_echo_s = 1e-3;

struct Path {
    double delay_s = 0;
    float gain = 1;
    double doppler_hz = 0;
};

// The direct path, then the echoes of a name or of "microseconds/dB/hertz:...".
std::optional<std::vector<Path>> parse_echoes(const std::string& text);

}  // namespace otfs::virtual_radio
