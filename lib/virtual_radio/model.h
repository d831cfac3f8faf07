// SPDX-License-Identifier: GPL-3.0-or-later
// The radios that the device can imitate. docs/virtual-radio.md gives the same table in words.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <string>
#include <vector>

namespace otfs::virtual_radio {

enum class Clocking {
    exact,      // any sample rate, unless a master clock is given to divide
    automatic,  // a B200's: follows the sample rate, unless one is given
    listed,     // one of `clocks_hz`, chosen when the device is opened
};

// The defaults are those of the ideal radio.
struct Model {
    std::string name = "ideal";
    std::string product = "OTFS virtual radio";  // what discovery calls it

    size_t channels = 2;  // in each direction
    bool transmits = true, full_duplex = true;
    std::vector<std::string> front_ends{"A:0", "B:0"};  // a USRP's names for its channels
    std::vector<std::string> tx_antennas{"TX/RX"}, rx_antennas{"TX/RX", "RX2"};  // last: at first
    // An AD9361's two channels share its oscillators and its data port. Otherwise each has a
    // synthesizer, which settles at any phase.
    bool one_chip = false;
    bool needs_times = false;  // to start two channels together

    Clocking clock = Clocking::exact;
    std::vector<double> clocks_hz;  // the first is the default
    double min_rate = 62.5e3, max_rate = 61.44e6;
    SoapySDR::RangeList rates;  // if not all of those between
    double cable_rate = 1e9;    // samples a second that reach the host; the rest are lost
    bool has_ethernet = false, has_usb_frames = false;

    SoapySDR::Range oscillator_hz{50e6, 6e9};
    double analog_bandwidth_hz = 61.44e6;
    // If any are listed, the filter can be set. It starts at the first, the narrowest.
    std::vector<double> filters_hz;
    bool has_automatic_filter = false;  // for a bandwidth of 0
    bool has_digital_shift = true;
    double error_ppm = 0;  // of the carrier, on the internal reference
    SoapySDR::Range tx_gain_db{0, 89.75, 0.25}, rx_gain_db{0, 76, 1};
    double tx_unity_gain_db = 30;
    double max_output_dbm = 10;  // of a full-scale tone at the highest gain

    std::vector<std::string> clock_sources{"internal", "external", "gpsdo"};
    bool internal_reads_locked = true;
    bool throws_if_unlocked = false;

    int64_t packet_len = 0;  // samples in the packet that is discarded after an underflow
    int64_t tail_len = 512;  // held back until more samples or the end of the burst come
    int64_t buffer_len = 0;  // if not 0: sends only whole buffers, and knows no flags or times
    bool caches_empty_start = false;
    bool drops_queue = false;  // what has not left when the stream stops

    // The rate nearest to `rate` that the converters make of `clock_hz`.
    double divided_rate(double clock_hz, double rate) const;
};

// If there is no such model, the first returns null and the second throws.
const Model* find_model(const std::string& name);
const Model& model_named(const std::string& name);

// What UHD sets a B200's clock to for this sample rate.
double automatic_clock_hz(double rate, double max_clock_hz);

}  // namespace otfs::virtual_radio
