// SPDX-License-Identifier: GPL-3.0-or-later
// The modem's kernels timed beside their rivals, with no Python in between.
#pragma once

#include <gnuradio/otfs/modem.h>

#include <map>
#include <string>

namespace gr::otfs {

// The best time for one frame, in seconds, of the modulator, the demodulator, memcpy, and FFTW
// with measured plans (unscaled, plus prefixes) as an OFDM modulator and as row transforms.
// They take turns for `budget_s`. The modem must have a prefix before each symbol.
std::map<std::string, double> time_transforms(const Modem& modem, double budget_s);

}  // namespace gr::otfs
