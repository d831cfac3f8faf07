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

const std::vector<Model> models{Model(), b200(), b210(), n210(), x310(), fixed()};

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
