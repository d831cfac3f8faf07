// SPDX-License-Identifier: GPL-3.0-or-later
// What the radio did, one JSON object a line. Several processes may share a file.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <SoapySDR/Logger.hpp>
#include <cstring>
#include <locale>
#include <sstream>
#include <stdexcept>
#include <string>

namespace otfs::virtual_radio {

class EventLog {
public:
    // An empty path logs nothing.
    explicit EventLog(const std::string& path) {
        if (path.empty()) return;
        file_ = open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666);
        if (file_ < 0) {
            throw std::runtime_error("virtual radio: cannot write log=" + path + ": " +
                                     std::strerror(errno));
        }
    }
    ~EventLog() {
        if (file_ >= 0) close(file_);
    }
    EventLog(const EventLog&) = delete;
    EventLog& operator=(const EventLog&) = delete;

    // `fields` are keys and values in turn. Strings are this library's own and need no escapes.
    template <typename... Fields>
    void add(const char* event, const Fields&... fields) const {
        if (file_ < 0) return;
        std::ostringstream line;
        line.imbue(std::locale::classic());
        line.precision(16);
        line << std::boolalpha << "{\"event\": \"" << event << '"';
        append(line, fields...);
        const std::string text = line.str();
        if (write(file_, text.data(), text.size()) < 0) {
            SoapySDR::log(SOAPY_SDR_WARNING, "virtual radio: cannot write to the log");
        }
    }

private:
    static void append(std::ostream& line) { line << "}\n"; }

    template <typename Value, typename... Rest>
    static void append(std::ostream& line, const char* key, const Value& value,
                       const Rest&... rest) {
        const char* quote = std::is_arithmetic_v<Value> ? "" : "\"";
        line << ", \"" << key << "\": " << quote << value << quote;
        append(line, rest...);
    }

    int file_ = -1;
};

}  // namespace otfs::virtual_radio
