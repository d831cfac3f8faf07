// The device arguments, checked. docs/virtual-radio.md describes them.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <string>

namespace otfs::virtual_radio {

struct Options {
    explicit Options(SoapySDR::Kwargs arguments);

    std::string air = "default";
    std::string log;
    double master_clock_rate = 0;  // 0: follows the sample rate
    double noise_db = -60;
    double tx_delay_s = 0.05;
    double rx_buffer_s = 0.5;
    int64_t drop = 0;
    int64_t drop_burst = -1;
    int64_t drop_offset = 0;
    int64_t drop_every = 0;
};

}  // namespace otfs::virtual_radio
