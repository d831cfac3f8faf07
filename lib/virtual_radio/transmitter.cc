// SPDX-License-Identifier: GPL-3.0-or-later
#include "transmitter.h"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <chrono>
#include <thread>
#include <utility>

#include "hot_loop.h"

namespace otfs::virtual_radio {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t max_statuses = 1 << 15;

// The converter. Returns how many values it clipped; NaN is one of them.
OTFS_HOT_LOOP int quantize(const float* values, int64_t count, int16_t* out) {
    int clipped = 0;
    for (int64_t i = 0; i < count; ++i) {
        const float value = values[i];
        const float floored = value > -1 ? value : -1;
        const float limited = floored < 1 ? floored : 1;
        clipped += limited != value;
        out[i] = int32_t(limited * full_scale + std::copysign(0.5f, limited));
    }
    return clipped;
}

}  // namespace

Transmitter::Transmitter(Radio& radio, Channels channels)
    : radio_(radio), model_(radio.options.model), channels_(std::move(channels)) {
    claim_lane();
}

Transmitter::~Transmitter() {
    stop();
    if (model_.drops_queue && lane_number_ >= 0) drop_queue();
    if (lane_number_ >= 0) radio_.air.release_lane(lane_number_);
}

void Transmitter::claim_lane() {
    if (lane_number_ >= 0) radio_.air.release_lane(lane_number_);
    lane_number_ = -1;
    rate_ = 0;
    const double rate = radio_.tx.sample_rate;
    lane_number_ = radio_.air.claim_lane(rate, channels_.size());
    rate_ = rate;
    lane_ = &radio_.air.lane(lane_number_);
    next_index_ = lane_->head > lane_->first ? lane_->segment(lane_->head - 1).end() : 0;
    oldest_queued_ = std::max<int64_t>(lane_->first, lane_->head - max_segments / 4);
    statuses_.clear();
}

void Transmitter::drop_queue() {
    const int64_t now = radio_.air_now(rate_);
    for (int64_t i = oldest_queued_; i < lane_->head; ++i) {
        Segment& segment = lane_->segment(i);
        segment.count = std::clamp<int64_t>(now - segment.start, 0, segment.count);
    }
}

// The queue takes at most 5/16 of the ring; the rest is the past, kept for receivers that lag.
int64_t Transmitter::queue_len() const {
    return std::min<double>(lane_->capacity * 5 / 16,
                            radio_.options.tx_queue_len / channels_.size());
}

int64_t Transmitter::room() {
    const int64_t now = radio_.air_now(rate_), depth = queue_len();
    while (oldest_queued_ < lane_->head && lane_->segment(oldest_queued_).end() <= now) {
        ++oldest_queued_;
    }
    if (oldest_queued_ == lane_->head) return depth;
    if (lane_->head - oldest_queued_ >= max_segments / 4) return 0;
    const Segment& oldest = lane_->segment(oldest_queued_);
    return depth - (lane_->written - oldest.position - std::max<int64_t>(now - oldest.start, 0));
}

int Transmitter::write(const void* const* buffers, int64_t count, int flags, int64_t time_ns,
                       long timeout_us) {
    const auto deadline = Clock::now() + std::chrono::microseconds(timeout_us);
    std::unique_lock guard(mutex_);
    if (model_.buffer_len) flags = 0;
    if (!buffers[0] || count == 0) {
        if (burst_ && (flags & SOAPY_SDR_END_BURST)) end_burst("flag");
        return count;
    }
    if (!burst_ && rate_ != radio_.tx.sample_rate) claim_lane();
    const int64_t taken = std::min(count, std::max<int64_t>(queue_len() / 5, 1));
    while (room() < taken) {
        if (Clock::now() >= deadline) return SOAPY_SDR_TIMEOUT;
        guard.unlock();
        std::this_thread::sleep_for(
            std::chrono::duration<double>(std::min(0.005, queue_len() / rate_ / 5)));
        guard.lock();
    }
    const bool opens = !burst_;
    if (opens) begin_burst(flags & SOAPY_SDR_HAS_TIME, time_ns);
    const int64_t discarded = std::min(recover(count), taken);
    burst_->discarded += discarded;
    burst_->late ? refuse_as_late(taken) : store(buffers, discarded, taken - discarded);
    burst_->accepted += taken - discarded;
    if (opens && !burst_->timed) {  // it cannot run dry while its first samples are being stored
        next_index_ = burst_->start = std::max(burst_->start, earliest_untimed_start());
    }
    if (taken == count && (flags & SOAPY_SDR_END_BURST)) {
        end_burst("flag");
    } else {
        send(burst_->accepted - burst_->sent - held_back());
    }
    return taken;
}

void Transmitter::stop() {
    std::lock_guard guard(mutex_);
    if (burst_) end_burst("stop");
}

int64_t Transmitter::earliest_untimed_start() const {
    return radio_.air_now(rate_) + int64_t(radio_.options.tx_delay_s * rate_);
}

void Transmitter::begin_burst(bool timed, int64_t time_ns) {
    const int64_t now = radio_.air_now(rate_);
    Burst& burst = burst_.emplace();
    burst.timed = timed;
    burst.start =
        timed ? radio_.air_index(time_ns, rate_) : std::max(next_index_, earliest_untimed_start());
    if (!timed) lose_alignment();
    burst.late = burst.start < std::max(next_index_, now);
    if (burst.late) {
        log_fault("late", "L", burst.start);
        if (!model_.packet_len) report(SOAPY_SDR_TIME_ERROR, std::max(next_index_, now));
    } else {
        next_index_ = burst.start;
    }
}

// With no time, each channel of a USRP starts when its own first packet comes.
void Transmitter::lose_alignment() {
    if (!model_.needs_times || channels_.size() == 1) return;
    burst_->skew = untimed_skew_s * rate_;
    if (std::exchange(warned_of_skew_, true)) return;
    SoapySDR::log(SOAPY_SDR_WARNING,
                  "virtual radio: a burst has no tx_time, so its two channels do not start "
                  "together. Give the OTFS transmitter the sink's clock");
}

// A USRP that has run dry discards the next packet: returns its length, in a write of `count`.
// In a timed burst each packet carries its time, so all that follow are late.
int64_t Transmitter::recover(int64_t count) {
    Burst& burst = *burst_;
    if (!model_.packet_len || burst.late || !burst.sent) return 0;
    const int64_t now = radio_.air_now(rate_);
    if (next_index_ >= now && rate_ <= model_.cable_rate) return 0;
    notice_underflow(next_index_);
    if (burst.timed) {
        burst.late = true;
        log_fault("late", "L", next_index_);
    } else {
        next_index_ = std::max(next_index_, earliest_untimed_start());
    }
    return std::min(count, model_.packet_len);
}

// A USRP reports each packet of a late burst.
void Transmitter::refuse_as_late(int64_t count) {
    if (!model_.packet_len) return;
    const int64_t index = std::max(next_index_, radio_.air_now(rate_));
    for (int64_t done = 0; done < count; done += model_.packet_len) {
        report(SOAPY_SDR_TIME_ERROR, index);
    }
}

int64_t Transmitter::held_back() const {
    return model_.buffer_len ? burst_->accepted % model_.buffer_len : model_.tail_len;
}

void Transmitter::store(const void* const* buffers, int64_t first, int64_t count) {
    const int64_t capacity = lane_->capacity, at = lane_->written.fetch_add(count) % capacity;
    const int64_t before_wrap = std::min(count, capacity - at);
    for (size_t which = 0; which < channels_.size(); ++which) {
        int16_t* ring = radio_.air.ring(lane_number_, which);
        const Sample* given = static_cast<const Sample*>(buffers[which]) + first;
        const auto* values = reinterpret_cast<const float*>(as_radiated(which, given, count));
        burst_->clipped += quantize(values, 2 * before_wrap, ring + 2 * at);
        burst_->clipped += quantize(values + 2 * before_wrap, 2 * (count - before_wrap), ring);
    }
}

// The next samples of the burst, less what a slow start and a narrow filter take from them.
const Sample* Transmitter::as_radiated(size_t which, const Sample* samples, int64_t count) {
    const int64_t dead = std::llround(radio_.options.slow_start_s * rate_) - burst_->accepted;
    const double filter_hz = radio_.tx.filter_hz;
    const bool is_filtered = LowPass::matters(filter_hz, rate_);
    if (dead <= 0 && !is_filtered) return samples;
    spoilt_.assign(samples, samples + count);
    std::fill_n(spoilt_.begin(), std::clamp<int64_t>(dead, 0, count), 0);
    if (is_filtered) filters_[which].run(spoilt_.data(), count, filter_hz, rate_);
    return spoilt_.data();
}

std::array<Emission, max_channels> Transmitter::emissions() const {
    std::array<Emission, max_channels> emitted;
    for (size_t ring = 0; ring < channels_.size(); ++ring) {
        const size_t channel = channels_[ring];
        emitted[ring] = {int64_t(radio_.options.tx_map[channel]), ring ? burst_->skew : 0,
                         radio_.tx_frequency_hz(channel) * radio_.carrier_scale(),
                         radio_.tx.amplitude(channel) * radio_.tx.turn(channel)};
    }
    return emitted;
}

// Shows `count` more of the stored samples to the receivers.
void Transmitter::send(int64_t count) {
    Burst& burst = *burst_;
    if (count <= 0 || burst.late) return;
    if (next_index_ < radio_.air_now(rate_)) {
        notice_underflow(next_index_);
        next_index_ = earliest_untimed_start();
        if (burst.sent == 0) burst.start = next_index_;
    }
    const auto emitted = emissions();
    Segment& last = lane_->segment(lane_->head - 1);
    if (burst.sent > 0 && last.end() == next_index_ && last.emissions == emitted) {
        last.count += count;
    } else {
        Segment& segment = lane_->segment(lane_->head);
        segment.start = next_index_;
        segment.position = lane_->written - (burst.accepted - burst.sent);
        segment.burst = burst_number_;
        segment.offset = burst.sent;
        segment.emissions = emitted;
        segment.count = count;
        ++lane_->head;
    }
    // Receivers read only the past. If this thread was held up just now, one may have gone by.
    burst.starved = false;
    if (next_index_ < radio_.air_now(rate_)) notice_underflow(next_index_);
    next_index_ += count;
    burst.sent += count;
}

void Transmitter::end_burst(const char* cause) {
    send(burst_->accepted - burst_->sent - (model_.buffer_len ? held_back() : 0));
    const Burst& burst = *burst_;
    radio_.log.add("burst", "burst", burst_number_, "time",
                   radio_.device_ns(burst.start, rate_) * 1e-9, "samples",
                   burst.accepted + burst.discarded, "lost",
                   burst.accepted + burst.discarded - burst.sent, "timed", burst.timed, "late",
                   burst.late, "underflows", burst.underflows, "clipped", burst.clipped, "end",
                   cause, "channels", channels_.size(), "skew", burst.skew);
    if (!burst.late) report(0, next_index_);
    ++burst_number_;
    burst_.reset();
}

void Transmitter::notice_underflow(int64_t index) {
    if (burst_->starved) return;
    burst_->starved = true;
    ++burst_->underflows;
    log_fault("underflow", "U", index);
    report(SOAPY_SDR_UNDERFLOW, index);
}

void Transmitter::log_fault(const char* event, const char* letter, int64_t index) const {
    SoapySDR::log(SOAPY_SDR_SSI, letter);
    radio_.log.add(event, "burst", burst_number_, "time", radio_.device_ns(index, rate_) * 1e-9);
}

void Transmitter::report(int code, int64_t index) {
    if (model_.buffer_len) return;
    for (size_t ring = 0; ring < channels_.size() && statuses_.size() < max_statuses; ++ring) {
        statuses_.push_back({code, index, ring});
    }
    reported_.notify_all();
}

int Transmitter::read_status(size_t& mask, int& flags, long long& time_ns, long timeout_us) {
    const auto deadline = Clock::now() + std::chrono::microseconds(timeout_us);
    std::unique_lock guard(mutex_);
    for (;;) {
        const int64_t now = radio_.air_now(rate_);
        if (burst_ && !burst_->late && next_index_ < now) notice_underflow(next_index_);
        if (!statuses_.empty() && statuses_.front().index <= now) {
            const Status status = statuses_.front();
            statuses_.pop_front();
            mask = size_t(1) << status.ring;
            flags = SOAPY_SDR_HAS_TIME | (status.code ? 0 : SOAPY_SDR_END_BURST);
            time_ns = radio_.device_ns(status.index, rate_);
            return status.code;
        }
        if (Clock::now() >= deadline) return SOAPY_SDR_TIMEOUT;
        reported_.wait_until(guard,
                             std::min(deadline, Clock::now() + std::chrono::milliseconds(10)));
    }
}

}  // namespace otfs::virtual_radio
