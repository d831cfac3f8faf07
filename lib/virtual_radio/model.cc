// SPDX-License-Identifier: GPL-3.0-or-later
#include "model.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace otfs::virtual_radio {
namespace {

Model b200() {
    Model model;
    model.name = "b200";
    model.product = "B200";
    model.channels = 1;
    model.clock = Clocking::automatic;
    model.min_rate = 1e3;
    model.analog_bandwidth_hz = 56e6;
    model.internal_reads_locked = false;
    model.front_ends = {"A:A", "A:B"};
    model.has_usb_frames = true;
    model.packet_len = 2040;
    model.tail_len = 0;
    return model;
}

Model b210() {
    Model model = b200();
    model.name = "b210";
    model.product = "B210";
    model.channels = 2;
    model.one_chip = model.needs_times = true;
    return model;
}

// A motherboard with an SBX daughterboard.
Model with_sbx() {
    Model model;
    model.clock = Clocking::listed;
    model.min_rate = 1e3;
    model.oscillator_hz = {400e6, 4.4e9};
    model.analog_bandwidth_hz = 40e6;
    model.tx_gain_db = model.rx_gain_db = {0, 31.5, 0.5};
    model.tx_unity_gain_db = 0;
    model.max_output_dbm = 20;
    model.has_ethernet = true;
    return model;
}

Model n210() {
    Model model = with_sbx();
    model.name = "n210";
    model.product = "N210";
    model.channels = 1;
    model.clocks_hz = {100e6};
    model.max_rate = 50e6;  // UHD accepts it, for the sake of 8-bit samples
    model.cable_rate = 25e6;
    model.packet_len = 363;
    model.tail_len = 0;
    return model;
}

Model x310() {
    Model model = with_sbx();
    model.name = "x310";
    model.product = "X310";
    model.needs_times = true;
    model.clocks_hz = {200e6, 184.32e6};
    model.max_rate = 200e6;
    model.throws_if_unlocked = true;
    model.packet_len = 1996;
    model.caches_empty_start = true;
    return model;
}

Model n320() {
    Model model = x310();
    model.name = "n320";
    model.product = "N320";
    model.clocks_hz = {245.76e6, 250e6, 200e6};
    model.max_rate = 250e6;
    model.oscillator_hz = {3e6, 6e9};
    model.tx_gain_db = model.rx_gain_db = {0, 60, 1};
    model.tx_unity_gain_db = 30;
    return model;
}

Model fixed() {
    Model model;
    model.name = "fixed";
    model.product = "Fixed-buffer radio";
    model.channels = 1;
    model.min_rate = 521e3;
    model.error_ppm = 20;
    model.tx_gain_db = {0, 89, 0.25};
    model.rx_gain_db = {0, 73, 1};
    model.clock_sources = {"internal"};
    model.tail_len = 0;
    model.buffer_len = 1 << 15;
    return model;
}

Model pluto() {
    Model model = fixed();
    model.name = "pluto";
    model.product = "ADALM-Pluto";
    model.tx_antennas = {"A"};
    model.rx_antennas = {"A_BALANCED"};
    model.has_digital_shift = false;
    model.oscillator_hz = {70e6, 6e9};
    model.filters_hz = {0.2e6, 1e6, 2e6, 3e6, 4e6, 5e6, 6e6, 7e6, 8e6, 9e6, 10e6};
    model.analog_bandwidth_hz = 20e6;
    model.tx_gain_db = {0, 89, 1};
    model.buffer_len = 4096;
    return model;
}

Model hackrf() {
    Model model = fixed();
    model.name = "hackrf";
    model.product = "HackRF One";
    model.full_duplex = model.has_digital_shift = false;
    model.rx_antennas = {"TX/RX"};
    model.oscillator_hz = {1e6, 6e9};
    model.max_rate = 20e6;
    for (double rate = 1e6; rate <= model.max_rate; rate += 1e6)
        model.rates.emplace_back(rate, rate);
    model.filters_hz = {1.75e6, 2.5e6, 3.5e6, 5e6,  5.5e6, 6e6,  7e6,  8e6,
                        9e6,    10e6,  12e6,  14e6, 15e6,  20e6, 24e6, 28e6};
    model.analog_bandwidth_hz = 28e6;
    model.has_automatic_filter = model.drops_queue = true;
    model.tx_gain_db = {0, 61, 1};
    model.rx_gain_db = {0, 116, 2};
    model.buffer_len = 1 << 17;
    return model;
}

Model rtlsdr() {
    Model model = fixed();
    model.name = "rtlsdr";
    model.product = "RTL-SDR";
    model.transmits = model.has_digital_shift = false;
    model.rx_antennas = {"RX"};
    model.oscillator_hz = {24e6, 1764e6};
    model.min_rate = 225001;
    model.max_rate = 3.2e6;
    model.rates = {{model.min_rate, 300e3}, {900001, model.max_rate}};
    model.rx_gain_db = {0, 49, 1};
    return model;
}

const std::vector<Model> models{Model(), b200(), b210(),  n210(),   x310(),
                                fixed(), n320(), pluto(), hackrf(), rtlsdr()};

}  // namespace

double Model::divided_rate(double clock_hz, double rate) const {
    const double least = std::ceil(clock_hz / max_rate);
    if (clock == Clocking::exact) return clock_hz / std::max(std::round(clock_hz / rate), least);
    // A CIC filter divides by up to 128, and each of two half-band filters by 2.
    double best = clock_hz / 512;
    for (int divisor = least; divisor < 512; ++divisor) {
        if (divisor % (divisor > 256 ? 4 : divisor > 128 ? 2 : 1)) continue;
        if (std::abs(clock_hz / divisor - rate) < std::abs(best - rate)) best = clock_hz / divisor;
    }
    return best;
}

const Model* find_model(const std::string& name) {
    for (const Model& model : models) {
        if (model.name == name) return &model;
    }
    return nullptr;
}

const Model& model_named(const std::string& name) {
    if (const Model* model = find_model(name)) return *model;
    std::string known;
    for (const Model& model : models) known += " " + model.name;
    throw std::invalid_argument("virtual radio: model must be one of" + known + "; not '" + name +
                                "'");
}

double automatic_clock_hz(double rate, double max_clock_hz) {
    const double multiple = std::exp2(std::floor(std::log2(max_clock_hz / rate)));
    return multiple == 2 ? rate : rate * multiple;
}

}  // namespace otfs::virtual_radio
