// SPDX-License-Identifier: GPL-3.0-or-later
// How strongly each receive channel hears each channel of a transmitter.
#pragma once

#include <array>
#include <complex>
#include <optional>
#include <string>

#include "air.h"

namespace otfs::virtual_radio {

// [receive][transmit]
using Coupling = std::array<std::array<std::complex<float>, max_channels>, max_channels>;

// A name, or the gains row by row with colons between them, as in "1:0.5j:0.3-0.4j:1".
std::optional<Coupling> parse_coupling(const std::string& text);

}  // namespace otfs::virtual_radio
