// SPDX-License-Identifier: GPL-3.0-or-later
// The SoapySDR device "otfs_virtual": the settings of a model, in front of the two streams.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <memory>
#include <random>

#include "empty_start.h"
#include "rates.h"
#include "receiver.h"
#include "transmitter.h"

namespace otfs::virtual_radio {
namespace {

using SoapySDR::Kwargs, SoapySDR::Range, SoapySDR::RangeList, SoapySDR::Stream;
using Names = std::vector<std::string>;

const char* const driver = "otfs_virtual";
constexpr int64_t second_ns = 1'000'000'000;
constexpr int64_t lock_ns = second_ns / 5;  // that the clock takes to lock to a reference

double limit(double value, const Range& range) {
    if (std::isnan(value)) throw std::invalid_argument("virtual radio: a setting is NaN");
    return std::clamp(value, range.minimum(), range.maximum());
}

void require_one_of(const std::string& what, const std::string& name, const Names& names) {
    if (std::find(names.begin(), names.end(), name) != names.end()) return;
    std::string why = "virtual radio: " + what + " must be one of";
    for (const auto& known : names) why += " " + known;
    throw std::invalid_argument(why + "; not '" + name + "'");
}

class Device : public SoapySDR::Device {
public:
    explicit Device(const Kwargs& arguments)
        : radio_(arguments), model_(radio_.options.model), rates_(radio_) {}

    std::string getDriverKey() const override { return driver; }
    std::string getHardwareKey() const override { return model_.product; }
    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_RX || model_.transmits ? model_.channels : 0;
    }
    bool getFullDuplex(int, size_t) const override { return model_.full_duplex; }

    // Streams

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double& scale) const override {
        scale = 1;
        return SOAPY_SDR_CF32;
    }
    size_t getStreamMTU(Stream*) const override { return 8192; }

    Stream* setupStream(int direction, const std::string& format, const Channels& asked,
                        const Kwargs&) override {
        require_one_of("the host's sample format", format, getStreamFormats(direction, 0));
        if (direction == SOAPY_SDR_TX ? bool(transmitter_) : bool(receiver_)) {
            throw std::runtime_error(
                "virtual radio: this device already streams in that direction; "
                "add serial=2 to the arguments for a second device");
        }
        const Channels channels = asked.empty() ? Channels{0} : asked;
        make_room_for(channels);
        if (direction == SOAPY_SDR_TX) {
            transmitter_ = std::make_unique<Transmitter>(radio_, channels);
            return reinterpret_cast<Stream*>(&transmitter_);
        }
        receiver_ = std::make_unique<Receiver>(radio_, channels);
        return reinterpret_cast<Stream*>(&receiver_);
    }
    void closeStream(Stream* stream) override {
        transmits(stream) ? transmitter_.reset() : receiver_.reset();
        rates_.set_channels(std::max<size_t>(streaming_channels(), 1));
    }
    int activateStream(Stream* stream, int flags, long long time_ns, size_t count) override {
        if (!transmits(stream)) {
            receiver_->start(flags, time_ns, count);
        } else if (model_.caches_empty_start) {
            empty_start_.activated(EmptyStart::callers());
        }
        return 0;
    }
    // UHD's empty end-of-burst packet arrives as this call.
    int deactivateStream(Stream* stream, int, long long) override {
        if (!transmits(stream)) {
            receiver_->stop();
        } else if (empty_start_.deactivated() && !model_.buffer_len) {
            transmitter_->stop();
        }
        return 0;
    }
    int readStream(Stream* stream, void* const* buffers, size_t count, int& flags,
                   long long& time_ns, long timeout_us) override {
        if (transmits(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        return receiver_->read(buffers, count, flags, time_ns, timeout_us);
    }
    int writeStream(Stream* stream, const void* const* buffers, size_t count, int& flags,
                    long long time_ns, long timeout_us) override {
        if (!transmits(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        if (empty_start_.awaits_write()) empty_start_.first_write(EmptyStart::callers());
        const int kept = empty_start_.clears_end_flag() ? flags & ~SOAPY_SDR_END_BURST : flags;
        const int taken = transmitter_->write(buffers, count, kept, time_ns, timeout_us);
        if (taken == int(count)) empty_start_.send_finished(flags & SOAPY_SDR_END_BURST);
        return taken;
    }
    int readStreamStatus(Stream* stream, size_t& channels, int& flags, long long& time_ns,
                         long timeout_us) override {
        if (!transmits(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        return transmitter_->read_status(channels, flags, time_ns, timeout_us);
    }

    // Antennas and gain

    Names listAntennas(int direction, size_t) const override {
        return direction == SOAPY_SDR_TX ? model_.tx_antennas : model_.rx_antennas;
    }
    void setAntenna(int direction, size_t channel, const std::string& name) override {
        require_one_of("the antenna", name, listAntennas(direction, 0));
        if (direction == SOAPY_SDR_RX) rx_antennas_[checked(channel)] = name;
        log_setting(direction, channel, "antenna", name);
    }
    std::string getAntenna(int direction, size_t channel) const override {
        return direction == SOAPY_SDR_TX ? model_.tx_antennas[0] : rx_antennas_[checked(channel)];
    }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int direction, size_t, const std::string&) const override {
        return direction == SOAPY_SDR_TX ? model_.tx_gain_db : model_.rx_gain_db;
    }
    void setGain(int direction, size_t channel, const std::string& name, double gain_db) override {
        const Range range = getGainRange(direction, 0, name);
        gain_db = std::round(limit(gain_db, range) / range.step()) * range.step();
        side(direction).chains[checked(channel)].gain_db = gain_db;
        log_setting(direction, channel, "gain_db", gain_db);
    }
    double getGain(int direction, size_t channel, const std::string&) const override {
        return side(direction).chains[checked(channel)].gain_db;
    }

    // Tuning: an oscillator ("RF") and a digital shift ("BB")

    Names listFrequencies(int, size_t) const override {
        return model_.has_digital_shift ? Names{"RF", "BB"} : Names{"RF"};
    }
    RangeList getFrequencyRange(int direction, size_t channel,
                                const std::string& name) const override {
        const auto& map = direction == SOAPY_SDR_TX ? radio_.options.tx_map : radio_.options.rx_map;
        if (int(map[checked(channel)]) == radio_.options.empty_slot) return {{0, 0}};
        const double shift_hz = widest_shift_hz();
        return {name == "RF" ? model_.oscillator_hz : Range(-shift_hz, shift_hz)};
    }
    void setFrequency(int direction, size_t channel, const std::string& name, double hz,
                      const Kwargs&) override {
        // A USRP's digital oscillator runs at the master clock, and wraps around at half of it.
        if (name != "RF" && model_.clock != Clocking::exact)
            hz = std::remainder(hz, rates_.clock_hz());
        hz = limit(hz, getFrequencyRange(direction, channel, name)[0]);
        if (name == "RF") {
            tune(side(direction), checked(channel), hz);
            log_setting(direction, channel, "oscillator_hz", hz);
        } else {
            side(direction).chains[checked(channel)].shift_hz = hz;
            const bool tx = direction == SOAPY_SDR_TX;
            log_setting(direction, channel, "frequency_hz",
                        tx ? radio_.tx_frequency_hz(channel) : radio_.rx_frequency_hz(channel));
        }
    }
    double getFrequency(int direction, size_t channel, const std::string& name) const override {
        const Chain& chain = side(direction).chains[checked(channel)];
        return name == "RF" ? chain.oscillator_hz : chain.shift_hz;
    }

    // Rates

    RangeList getSampleRateRange(int, size_t) const override {
        return model_.rates.empty() ? RangeList{{model_.min_rate, model_.max_rate}} : model_.rates;
    }
    void setSampleRate(int direction, size_t channel, double rate) override {
        rates_.set_sample_rate(side(direction), limit(rate, {0, INFINITY}));
        log_setting(direction, channel, "sample_rate", getSampleRate(direction, 0));
        log_setting(direction, channel, "master_clock_rate", rates_.clock_hz());
    }
    double getSampleRate(int direction, size_t) const override {
        return side(direction).sample_rate;
    }
    RangeList getBandwidthRange(int, size_t) const override {
        if (model_.filters_hz.empty()) return {{0, model_.analog_bandwidth_hz}};
        RangeList listed;
        for (double hz : model_.filters_hz) listed.emplace_back(hz, hz);
        return listed;
    }
    void setBandwidth(int direction, size_t channel, double hz) override {
        if (model_.filters_hz.empty()) return;
        side(direction).filter_hz =
            hz == 0 && model_.has_automatic_filter
                ? INFINITY
                : limit(hz, {model_.filters_hz[0], model_.analog_bandwidth_hz});
        log_setting(direction, channel, "bandwidth_hz", getBandwidth(direction, channel));
    }
    double getBandwidth(int direction, size_t) const override {
        return std::min<double>(side(direction).filter_hz, model_.analog_bandwidth_hz);
    }
    void setMasterClockRate(double rate) override { rates_.set_clock(limit(rate, {0, INFINITY})); }
    double getMasterClockRate() const override { return rates_.clock_hz(); }

    // Clock and time

    Names listClockSources() const override { return model_.clock_sources; }
    void setClockSource(const std::string& name) override {
        require_one_of("the clock source", name, listClockSources());
        const bool outside = name != "internal", present = radio_.options.reference_present;
        if (outside && !present && model_.throws_if_unlocked) {
            throw std::runtime_error("virtual radio: the clock failed to lock to " + name);
        }
        if (name != clock_source_) locked_at_ns_ = radio_.air.now_ns() + lock_ns;
        clock_source_ = name;
        radio_.disciplined = outside && present;
        radio_.log.add("setting", "side", "both", "name", "clock_source", "value", name);
    }
    std::string getClockSource() const override { return clock_source_; }

    Names listSensors() const override { return {"ref_locked"}; }
    SoapySDR::ArgInfo getSensorInfo(const std::string& key) const override {
        SoapySDR::ArgInfo info;
        info.key = info.name = key;
        info.type = SoapySDR::ArgInfo::BOOL;
        return info;
    }
    std::string readSensor(const std::string& key) const override {
        require_one_of("the sensor", key, listSensors());
        const bool locked = clock_source_ == "internal"
                                ? model_.internal_reads_locked
                                : radio_.disciplined && radio_.air.now_ns() >= locked_at_ns_;
        return locked ? "true" : "false";
    }

    Names listTimeSources() const override { return {"none", "internal", "external", "gpsdo"}; }
    void setTimeSource(const std::string& name) override {
        require_one_of("the time source", name, listTimeSources());
        time_source_ = name;
    }
    std::string getTimeSource() const override { return time_source_; }

    // A pulse comes at each whole second of air time. Setting the time for the next pulse moves
    // the clock at once, so that it reads that time then.
    bool hasHardwareTime(const std::string& what) const override {
        return !model_.buffer_len && (what.empty() || what == "PPS");
    }
    long long getHardwareTime(const std::string& what) const override {
        const int64_t now = radio_.air.now_ns();
        return radio_.clock_offset_ns + (what == "PPS" ? now - now % second_ns : now);
    }
    void setHardwareTime(long long time_ns, const std::string& what) override {
        const int64_t now = radio_.air.now_ns();
        if (what.empty()) radio_.clock_offset_ns = time_ns - now;
        if (what == "PPS") radio_.clock_offset_ns = time_ns - (now - now % second_ns + second_ns);
    }

private:
    size_t checked(size_t channel) const {
        if (channel < model_.channels) return channel;
        throw std::out_of_range("virtual radio: model " + model_.name + " has no channel " +
                                std::to_string(channel));
    }
    // In the one direction that streams, if only one does.
    size_t streaming_channels() const {
        return transmitter_ ? transmitter_->channel_count()
               : receiver_  ? receiver_->channel_count()
                            : 0;
    }
    void make_room_for(const Channels& channels) {
        for (auto each = channels.begin(); each != channels.end(); ++each) {
            if (std::find(channels.begin(), each, checked(*each)) != each) {
                throw std::invalid_argument("virtual radio: a stream names a channel twice");
            }
        }
        if (!model_.full_duplex && streaming_channels()) {
            throw std::runtime_error("virtual radio: this model is half duplex");
        }
        if (model_.one_chip && channels.size() + streaming_channels() == 3) {
            throw std::runtime_error(
                "virtual radio: a B210 cannot stream two channels in one direction and one in the "
                "other");
        }
        rates_.set_channels(std::max(channels.size(), streaming_channels()));
    }
    // Phases count from that of channel 0.
    void tune(Frontend& frontend, size_t channel, double hz) {
        frontend.chains[channel].oscillator_hz = hz;
        if (model_.one_chip) {
            for (Chain& chain : frontend.chains) chain.oscillator_hz = hz;
        } else if (model_.needs_times) {
            std::random_device random;
            frontend.chains[1].phase = std::uniform_real_distribution(-M_PI, M_PI)(random);
        }
    }
    double widest_shift_hz() const {
        return (model_.clock == Clocking::exact ? model_.max_rate : rates_.clock_hz()) / 2;
    }
    bool transmits(const void* stream) const { return stream == &transmitter_; }
    Frontend& side(int direction) { return direction == SOAPY_SDR_TX ? radio_.tx : radio_.rx; }
    const Frontend& side(int direction) const {
        return direction == SOAPY_SDR_TX ? radio_.tx : radio_.rx;
    }
    template <typename Value>
    void log_setting(int direction, size_t channel, const char* name, const Value& value) const {
        const char* which = direction == SOAPY_SDR_TX ? "tx" : "rx";
        radio_.log.add("setting", "side", which, "channel", channel, "name", name, "value", value);
    }

    Radio radio_;
    const Model& model_;
    Rates rates_;
    EmptyStart empty_start_;
    int64_t locked_at_ns_ = 0;
    std::array<std::string, max_channels> rx_antennas_{model_.rx_antennas.back(),
                                                       model_.rx_antennas.back()};
    std::string clock_source_ = "internal", time_source_ = "none";
    std::unique_ptr<Transmitter> transmitter_;
    std::unique_ptr<Receiver> receiver_;
};

// Found only by name, so that a search for any radio never ends at this one. UHD shares a device
// between blocks whose results here are equal, hence all the arguments are returned.
SoapySDR::KwargsList find(const Kwargs& arguments) {
    const auto named = arguments.find("driver");
    if (named == arguments.end() || named->second != driver) return {};
    Kwargs found = arguments;
    if (const auto model = arguments.find("model"); model != arguments.end()) {
        // Left to `make` to refuse, since discovery swallows errors.
        if (const Model* known = find_model(model->second)) found["product"] = known->product;
    }
    return {found};
}

SoapySDR::Device* make(const Kwargs& arguments) { return new Device(arguments); }

// Both installed copies may be on the search path; the first serves.
const auto registration =
    SoapySDR::Registry::listFindFunctions().count(driver)
        ? nullptr
        : std::make_unique<SoapySDR::Registry>(driver, find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
}  // namespace otfs::virtual_radio
