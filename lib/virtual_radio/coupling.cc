// SPDX-License-Identifier: GPL-3.0-or-later
#include "coupling.h"

#include <algorithm>
#include <locale>
#include <map>
#include <sstream>

namespace otfs::virtual_radio {
namespace {

constexpr float max_gain = 1000;

const std::map<std::string, std::string> named{
    {"mixed", "1:0.6j:0.8j:0.9"}, {"cables", "1:0:0:1"}, {"rank_one", "1:0.6j:0.8j:-0.48"}};

// "1", "-2j" or "1-2j"
std::optional<std::complex<float>> parse_gain(const std::string& text) {
    std::istringstream stream(text);
    stream.imbue(std::locale::classic());
    float real = 0, imaginary = 0;
    if (!(stream >> real)) return {};
    if (!stream.eof()) {
        if (stream.peek() == 'j') {
            std::swap(real, imaginary);
        } else if ((stream.peek() != '+' && stream.peek() != '-') || !(stream >> imaginary)) {
            return {};
        }
        if (stream.get() != 'j' || stream.peek() != EOF) return {};
    }
    if (std::hypot(real, imaginary) > max_gain) return {};
    return std::complex(real, imaginary);
}

}  // namespace

std::optional<Coupling> parse_coupling(const std::string& text) {
    if (named.count(text)) return parse_coupling(named.at(text));
    if (std::count(text.begin(), text.end(), ':') != max_channels * max_channels - 1) return {};
    std::istringstream stream(text);
    Coupling coupling;
    for (auto& row : coupling) {
        for (auto& gain : row) {
            std::string entry;
            std::getline(stream, entry, ':');
            const auto parsed = parse_gain(entry);
            if (!parsed) return {};
            gain = *parsed;
        }
    }
    return coupling;
}

}  // namespace otfs::virtual_radio
