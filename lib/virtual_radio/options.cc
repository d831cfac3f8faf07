// SPDX-License-Identifier: GPL-3.0-or-later
#include "options.h"

#include <algorithm>
#include <cmath>
#include <locale>
#include <sstream>
#include <stdexcept>
#include <type_traits>

namespace otfs::virtual_radio {
namespace {

[[noreturn]] void refuse(const std::string& why) {
    throw std::invalid_argument("virtual radio: " + why);
}

// Takes arguments one by one, so that those left over are the unknown ones.
class Parser {
public:
    explicit Parser(SoapySDR::Kwargs arguments) : left_(std::move(arguments)) {}

    bool text(const std::string& key, std::string& value) {
        known_ += (known_.empty() ? "" : ", ") + key;
        const auto entry = left_.extract(key);
        if (entry) value = entry.mapped();
        return bool(entry);
    }

    template <typename Number>
    void number(const std::string& key, Number& value, double low, double high) {
        std::string given;
        if (!text(key, given)) return;
        std::istringstream stream(given);
        stream.imbue(std::locale::classic());
        constexpr bool whole = std::is_integral_v<Number>;
        double parsed;
        if (!(stream >> parsed) || !stream.eof() || parsed < low || parsed > high ||
            (whole && parsed != std::floor(parsed))) {
            std::ostringstream why;
            why << key << " must be a " << (whole ? "whole " : "") << "number from " << low
                << " to " << high << ", not '" << given << "'";
            refuse(why.str());
        }
        value = parsed;
    }

    void refuse_the_rest() const {
        if (left_.empty()) return;
        refuse("unknown argument '" + left_.begin()->first + "'; there are " + known_);
    }

private:
    SoapySDR::Kwargs left_;
    std::string known_;
};

Coupling read_coupling(Parser& parser) {
    std::string text = "mixed";
    parser.text("matrix", text);
    auto coupling = parse_coupling(text);
    if (!coupling) {
        refuse(
            "matrix must be mixed, cables, rank_one, or four gains of at most 1000 such as "
            "1:0.5j:0.3-0.4j:1; not '" +
            text + "'");
    }
    int unconnected = -1;
    parser.number("unconnected", unconnected, 0, max_channels - 1);
    if (unconnected >= 0) (*coupling)[unconnected] = {};
    return *coupling;
}

std::vector<Path> read_paths(Parser& parser) {
    std::string text = "none";
    parser.text("echoes", text);
    const auto paths = parse_echoes(text);
    if (!paths) {
        refuse(
            "echoes must be none, train, or up to 8 of microseconds/dB/hertz such as "
            "1/-4/450:2.5/-7/-680, at most 1000/20/100000; not '" +
            text + "'");
    }
    double delay_us = 0;
    parser.number("delay_us", delay_us, 0, 1000);
    std::vector<Path> delayed = *paths;
    for (Path& path : delayed) path.delay_s += delay_us * 1e-6;
    return delayed;
}

// With start=hardware, a full-scale tone at the receiver's lowest gain is 0 dBm.
void read_start(Parser& parser, Options& options) {
    std::string start = "ready";
    parser.text("start", start);
    const bool hardware = options.starts_as_hardware = start == "hardware";
    if (!hardware && start != "ready")
        refuse("start must be ready or hardware, not '" + start + "'");
    Model& model = options.model;
    double attenuator_db = hardware ? 30 : 0;
    parser.number("attenuator_db", attenuator_db, 0, 200);
    options.tx_unity_gain_db =
        attenuator_db + (hardware
                             ? model.tx_gain_db.maximum() - model.max_output_dbm - rx_unity_gain_db
                             : model.tx_unity_gain_db);
    if (!hardware) return;
    options.tx_delay_s = 0.005;
    if (model.has_ethernet) model.cable_rate = 25e6;
}

// Samples that a B200's USB transfers hold in one direction: "recv" or "send".
double read_usb_queue(Parser& parser, const std::string& direction, const Options& options) {
    constexpr int header_bytes = 16, sample_bytes = 4;
    int64_t frames = options.starts_as_hardware ? 16 : 0, frame_bytes = 8176;
    parser.number("num_" + direction + "_frames", frames, 1, 1e5);
    parser.number(direction + "_frame_size", frame_bytes, 40, 1e6);
    if (!frames || !options.model.has_usb_frames) return INFINITY;
    return frames * ((frame_bytes - header_bytes) / sample_bytes);
}

// A subdevice specification, such as "B:0 A:0". The front ends that it leaves out come last.
void read_map(Parser& parser, const std::string& key, const Model& model,
              std::array<size_t, max_channels>& map) {
    std::string text, name, known;
    if (!parser.text(key, text)) return;
    const auto first = model.front_ends.begin(), last = first + model.channels;
    for (auto each = first; each != last; ++each) known += " " + *each;
    std::istringstream names(text);
    for (size_t channel = 0; names >> name; ++channel) {
        const size_t found = std::find(first, last, name) - first;
        const auto place = std::find(map.begin() + channel, map.end(), found);
        if (found == model.channels || place == map.end()) {
            const std::string direction = key == "tx_map" ? "transmit" : "receive";
            refuse("the " + direction + " subdev must name different front ends among" + known +
                   "; not '" + text + "'");
        }
        std::swap(map[channel], *place);
    }
}

void read_front_ends(Parser& parser, Options& options) {
    read_map(parser, "tx_map", options.model, options.tx_map);
    read_map(parser, "rx_map", options.model, options.rx_map);
    if (options.rx_map[0]) std::swap(options.coupling[0], options.coupling[1]);
    if (std::string slot; parser.text("empty_slot", slot)) {
        if (slot != "A" && slot != "B") refuse("empty_slot must be A or B, not '" + slot + "'");
        options.empty_slot = slot == "B";
    }
}

void check_clock(const Model& model, double hz) {
    const auto& listed = model.clocks_hz;
    std::ostringstream why;
    why << "master_clock_rate of model " << model.name << " must be ";
    if (model.clock == Clocking::automatic && hz > model.max_rate) {
        why << "at most " << model.max_rate / 1e6 << "e6";
    } else if (!listed.empty() && std::find(listed.begin(), listed.end(), hz) == listed.end()) {
        for (double each : listed) why << (each == listed[0] ? "" : " or ") << each / 1e6 << "e6";
    } else {
        return;
    }
    refuse(why.str());
}

}  // namespace

Options::Options(SoapySDR::Kwargs arguments) {
    const bool through_uhd = arguments.count("type");
    // UHD's own keys, so that a flowgraph tuned for hardware runs unchanged.
    for (const char* key : {"type", "driver", "label", "name", "serial", "product",
                            "soapy_uhd_no_deeper", "addr", "recv_buff_size", "send_buff_size"}) {
        arguments.erase(key);
    }
    Parser parser(std::move(arguments));
    std::string name = model.name, reference = "present";
    parser.text("model", name);
    model = model_named(name);
    if (!through_uhd) {  // these are faults of UHD's streams
        model.needs_times = model.caches_empty_start = false;
        model.packet_len = 0;
    }
    read_start(parser, *this);
    tx_queue_len = read_usb_queue(parser, "send", *this);
    rx_queue_len = read_usb_queue(parser, "recv", *this);
    parser.text("reference", reference);
    parser.number("ppm", model.error_ppm, -1000, 1000);
    if (model.buffer_len) parser.number("buffer", model.buffer_len, 1, 1 << 17);
    parser.text("air", air);
    parser.text("log", log);
    parser.number("master_clock_rate", master_clock_rate, 1e6, 1e9);
    parser.number("noise_db", noise_db[0], -300, 20);
    noise_db[1] = noise_db[0];
    parser.number("noise_db_1", noise_db[1], -300, 20);
    coupling = read_coupling(parser);
    paths = read_paths(parser);
    read_front_ends(parser, *this);
    parser.number("slow_start", slow_start_s, 0, 1);
    parser.number("rx_dies_after", rx_life_s, 0, 1e6);
    parser.number("tx_delay", tx_delay_s, 0.001, 10);
    parser.number("rx_buffer", rx_buffer_s, 0.005, 0.5);
    parser.number("drop", drop, 1, 1e12);
    parser.number("drop_burst", drop_burst, 0, 1e12);
    parser.number("drop_offset", drop_offset, 0, 1e12);
    parser.number("drop_every", drop_every, 1, 1e12);
    parser.refuse_the_rest();

    if (master_clock_rate) check_clock(model, master_clock_rate);
    reference_present = reference == "present";
    if (!reference_present && reference != "absent") {
        refuse("reference must be present or absent, not '" + reference + "'");
    }
    const char* letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-.";
    if (air.empty() || air.size() > 64 || air.find_first_not_of(letters) != std::string::npos) {
        refuse("air must be 1 to 64 letters, digits, '_', '-' or '.', not '" + air + "'");
    }
    if ((drop > 0) != (drop_burst >= 0 || drop_every > 0) || (drop_offset && drop_burst < 0)) {
        refuse(
            "give drop=SAMPLES with drop_burst=NUMBER[,drop_offset=SAMPLES] or drop_every=SAMPLES");
    }
}

}  // namespace otfs::virtual_radio
