// SPDX-License-Identifier: GPL-3.0-or-later
#include "rates.h"

#include <numeric>
#include <stdexcept>

namespace otfs::virtual_radio {
namespace {

constexpr double first_automatic_clock_hz = 16e6, least_automatic_clock_hz = 220e3;

}  // namespace

Rates::Rates(Radio& radio)
    : radio_(radio),
      model_(radio.options.model),
      clock_hz_(radio.options.master_clock_rate),
      automatic_(model_.clock == Clocking::automatic && !clock_hz_) {
    if (automatic_) clock_hz_ = first_automatic_clock_hz;
    if (model_.clock == Clocking::listed && !clock_hz_) clock_hz_ = model_.clocks_hz.front();
}

double Rates::clock_hz() const {
    if (clock_hz_) return clock_hz_;
    const double rate = std::max(radio_.tx.sample_rate, radio_.rx.sample_rate);
    return rate * std::floor(model_.max_rate / rate);
}

void Rates::set_clock(double hz) {
    if (model_.clock == Clocking::listed) {
        SoapySDR::log(SOAPY_SDR_WARNING, "virtual radio: this model's clock is set when it opens");
        return;
    }
    require_within_limit(hz);
    automatic_ = false;
    clock_hz_ = model_.clock == Clocking::automatic
                    ? std::clamp(hz, least_automatic_clock_hz, model_.max_rate)
                    : std::clamp(hz, 1e6, 1e9);
    divide();
}

void Rates::set_sample_rate(Frontend& side, double rate) {
    if (automatic_ && rate > max_clock_hz() + 1) {
        throw std::invalid_argument("virtual radio: the sample rate exceeds the fastest clock");
    }
    (&side == &radio_.tx ? tx_request_ : rx_request_) =
        std::clamp(rate, model_.min_rate, model_.max_rate);
    if (automatic_) follow_sample_rates();
    divide();
}

void Rates::set_channels(size_t count) {
    channels_ = count;
    if (!model_.one_chip) return;
    if (automatic_ && (tx_request_ || rx_request_)) follow_sample_rates();
    require_within_limit(clock_hz_);
    divide();
}

double Rates::max_clock_hz() const { return model_.max_rate / (model_.one_chip ? channels_ : 1); }

void Rates::require_within_limit(double hz) const {
    if (model_.one_chip && channels_ > 1 && hz >= max_clock_hz() + 1) {
        throw std::invalid_argument(
            "virtual radio: with two channels the master clock is at most 30.72 MHz");
    }
}

// One clock serves both directions. If none suits both, it stays as it is.
void Rates::follow_sample_rates() {
    const int64_t common = std::lcm(std::max<int64_t>(std::llround(tx_request_), 1),
                                    std::max<int64_t>(std::llround(rx_request_), 1));
    if (common <= max_clock_hz()) clock_hz_ = automatic_clock_hz(common, max_clock_hz());
}

void Rates::divide() {
    for (auto [side, rate] : {std::pair(&radio_.tx, tx_request_), {&radio_.rx, rx_request_}}) {
        if (rate) side->sample_rate = clock_hz_ ? model_.divided_rate(clock_hz_, rate) : rate;
    }
}

}  // namespace otfs::virtual_radio
