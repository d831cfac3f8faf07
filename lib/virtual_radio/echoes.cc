// SPDX-License-Identifier: GPL-3.0-or-later
#include "echoes.h"

#include <cmath>
#include <locale>
#include <sstream>

namespace otfs::virtual_radio {

std::optional<std::vector<Path>> parse_echoes(const std::string& text) {
    std::vector<Path> paths(1);
    if (text == "none") return paths;
    std::istringstream stream(text == "train" ? "1/-4/450:2.5/-7/-680" : text);
    stream.imbue(std::locale::classic());
    do {
        double us, db, hz;
        if (!(stream >> us) || stream.get() != '/' || !(stream >> db) || stream.get() != '/' ||
            !(stream >> hz) || us < 0 || us * 1e-6 > max_echo_s || db > 20 || std::abs(hz) > 1e5 ||
            paths.size() > max_echoes) {
            return {};
        }
        paths.push_back({us * 1e-6, float(std::pow(10, db / 20)), hz});
    } while (!stream.eof() && stream.get() == ':');
    if (!stream.eof()) return {};
    return paths;
}

}  // namespace otfs::virtual_radio
