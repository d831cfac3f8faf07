// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver.h"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <chrono>
#include <limits>
#include <utility>

#include "hot_loop.h"

namespace otfs::virtual_radio {
namespace {

using Clock = std::chrono::steady_clock;

constexpr int64_t never = std::numeric_limits<int64_t>::max();
constexpr int64_t max_read = 1 << 15;
constexpr double packet_s = 1e-3;
constexpr double restart_s =
    0.01;                       // after an overrun, UHD stops two channels and times a new start
constexpr double lag_s = 3e-4;  // more than an interpolator looks ahead at the lowest rate

// out[k] += gain in[k] exp(j 2 pi (first + k) cycles).
OTFS_HOT_LOOP void add_shifted(const Sample* in, int64_t count, int64_t first, double cycles,
                               Sample gain, Sample* out) {
    if (cycles == 0) {
        for (int64_t k = 0; k < count; ++k) out[k] += gain * in[k];
        return;
    }
    constexpr int64_t run_len = 128;
    const std::complex<double> turn = std::polar(1.0, 2 * M_PI * cycles);
    std::complex<double> run_turn = 1;
    Sample turns[run_len];
    for (int64_t k = 0; k < run_len; ++k, run_turn *= turn) turns[k] = Sample(run_turn);
    auto phasor = std::polar<double>(1, 2 * M_PI * std::fmod(first * 1.0L * cycles, 1.0L));
    for (int64_t done = 0; done < count; done += run_len, phasor *= run_turn) {
        const Sample start = gain * Sample(phasor);
        const int64_t len = std::min(run_len, count - done);
        for (int64_t k = 0; k < len; ++k) out[done + k] += in[done + k] * (start * turns[k]);
    }
}

OTFS_HOT_LOOP void to_floats(const int16_t* in, int64_t count, float scale, float* out) {
    for (int64_t i = 0; i < count; ++i) out[i] = in[i] * scale;
}

OTFS_HOT_LOOP void amplify_and_clip(float* values, int64_t count, float amplitude) {
    for (int64_t i = 0; i < count; ++i) {
        const float value = values[i] * amplitude, floored = value > -1 ? value : -1;
        values[i] = floored < 1 ? floored : 1;
    }
}

// The first of segments [low, high) that ends after `index`.
int64_t first_ending_after(Lane& lane, int64_t low, int64_t high, int64_t index) {
    while (low < high) {
        const int64_t middle = low + (high - low) / 2;
        if (lane.segment(middle).end() > index) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return low;
}

}  // namespace

bool Receiver::starts_by_time() const {
    return radio_.options.model.needs_times && channels_.size() > 1;
}

void Receiver::start(int flags, int64_t time_ns, int64_t count) {
    if (starts_by_time() && !(flags & SOAPY_SDR_HAS_TIME)) {
        throw std::runtime_error("virtual radio: two channels can start only at a given time");
    }
    std::lock_guard guard(mutex_);
    rate_ = radio_.rx.sample_rate;
    index_ = radio_.air_now(rate_);
    if (flags & SOAPY_SDR_HAS_TIME) index_ = std::max(index_, radio_.air_index(time_ns, rate_));
    remaining_ = count > 0 ? count : never;
    periodic_drop_ = radio_.options.drop_every ? index_ + radio_.options.drop_every : never;
    burst_drop_ = never;
    active_ = true;
    dies_at_ns_ = radio_.air.now_ns() + std::min(radio_.options.rx_life_s, 1e9) * 1e9;
    radio_.log.add("rx_start", "time", radio_.device_ns(index_, rate_) * 1e-9);
    changed_.notify_all();
}

void Receiver::stop() {
    std::lock_guard guard(mutex_);
    active_ = false;
}

int64_t Receiver::available() {
    if (const double rate = radio_.rx.sample_rate; rate != rate_) {
        index_ = to_samples(to_ns(index_, rate_), rate);
        rate_ = rate;
        if (periodic_drop_ != never) periodic_drop_ = index_ + radio_.options.drop_every;
        burst_drop_ = never;
    }
    return radio_.air_now(rate_) - int64_t(lag_s * rate_) - index_;
}

int Receiver::read(void* const* buffers, int64_t count, int& flags, long long& time_ns,
                   long timeout_us) {
    const auto deadline = Clock::now() + std::chrono::microseconds(timeout_us);
    std::unique_lock guard(mutex_);
    int64_t ready = 0;
    for (;;) {
        ready = active_ && radio_.air.now_ns() < dies_at_ns_ ? available() : 0;
        if (ready > 0 && ready >= std::min<double>(count, packet_s * rate_)) break;
        if (Clock::now() >= deadline) return SOAPY_SDR_TIMEOUT;
        const auto packet = std::chrono::microseconds(int(packet_s * 1e6));
        changed_.wait_until(guard, active_ ? std::min(deadline, Clock::now() + packet) : deadline);
    }
    const double queue_len = radio_.options.rx_queue_len / channels_.size();
    if (ready > std::min(radio_.options.rx_buffer_s * rate_, queue_len))
        return overrun(ready, "slow");
    if (const int64_t lost = std::exchange(uncarried_, 0)) return overrun(lost, "cable");
    count = std::min({count, ready, remaining_, max_read});
    if (!listen(buffers, count)) return overrun(available(), "slow");
    const int64_t until_drop = std::min(periodic_drop_, burst_drop_) - index_;
    if (until_drop <= 0) return overrun(radio_.options.drop, "injected");
    count = std::min(count, until_drop);

    uncarried_ =
        count * std::max(channels_.size() * rate_ / radio_.options.model.cable_rate - 1, 0.0);
    flags = radio_.options.model.buffer_len ? 0 : SOAPY_SDR_HAS_TIME;
    time_ns = radio_.device_ns(index_, rate_);
    index_ += count;
    if ((remaining_ -= count) == 0) {
        flags |= SOAPY_SDR_END_BURST;
        active_ = false;
    }
    return count;
}

int Receiver::overrun(int64_t lost, const char* cause) {
    SoapySDR::log(SOAPY_SDR_SSI, "O");
    if (starts_by_time()) lost += restart_s * rate_;
    radio_.log.add("overrun", "time", radio_.device_ns(index_, rate_) * 1e-9, "samples", lost,
                   "cause", cause);
    const bool was_periodic = periodic_drop_ <= index_;
    index_ += lost;
    if (was_periodic || periodic_drop_ < index_)
        periodic_drop_ = index_ + radio_.options.drop_every;
    if (burst_drop_ < index_) burst_drop_ = never;
    return SOAPY_SDR_OVERFLOW;
}

// This and the functions below return false if a transmitter has overwritten what they need.
bool Receiver::listen(void* const* buffers, int64_t count) {
    for (size_t i = 0; i < channels_.size(); ++i) {
        const double noise_db = radio_.options.noise_db[channels_[i]];
        noise_.fill(static_cast<float*>(buffers[i]), 2 * count, std::pow(10.0, noise_db / 20));
    }
    for (int number = 0; number < lane_count; ++number) {
        if (!add_lane(number, buffers, count)) return false;
    }
    for (size_t i = 0; i < channels_.size(); ++i) {
        if (const double hz = radio_.rx.filter_hz; LowPass::matters(hz, rate_)) {
            filters_[i].run(static_cast<Sample*>(buffers[i]), count, hz, rate_);
        }
        amplify_and_clip(static_cast<float*>(buffers[i]), 2 * count,
                         radio_.rx.amplitude(channels_[i]));
    }
    return true;
}

bool Receiver::add_lane(int number, void* const* buffers, int64_t count) {
    Lane& lane = radio_.air.lane(number);
    const double step = lane.sample_rate / rate_;
    if (step == 0) return true;
    const int64_t reach = step == 1 ? 0 : Interpolator::reach(step) + 1;
    const int rings = std::clamp<int64_t>(lane.rings, 1, max_channels);
    const int64_t skew = rings > 1 ? untimed_skew_s * lane.sample_rate : 0;
    const std::vector<Path>& paths = radio_.options.paths;
    int64_t echo = 0;
    for (const Path& path : paths) {
        echo = std::max<int64_t>(echo, std::ceil(path.delay_s * lane.sample_rate));
    }
    const int64_t from = index_ * step - reach - skew - echo, to = (index_ + count) * step + reach;
    const int64_t head = lane.head,
                  oldest = std::max<int64_t>(lane.first, head - max_segments * 3 / 4);
    const int64_t first = first_ending_after(lane, oldest, head, from);
    if (first == oldest && oldest > lane.first) return false;
    for (int64_t i = first; i < head && lane.segment(i).start < to; ++i) {
        for (int ring = 0; ring < rings; ++ring) {
            for (size_t path = 0; path < paths.size(); ++path) {
                if (!add_path(number, ring, lane.segment(i), path, buffers, count)) return false;
            }
        }
    }
    return lane.head - first < max_segments;
}

bool Receiver::add_path(int number, int ring, const Segment& segment, size_t path_number,
                        void* const* buffers, int64_t count) {
    const Emission emission = segment.emissions[ring];
    const Path& path = radio_.options.paths[path_number];
    const double sent_rate = radio_.air.lane(number).sample_rate, step = sent_rate / rate_;
    if (step == 0) return true;
    const int64_t late = std::llround(path.delay_s * sent_rate);
    double cycles[max_channels] = {};
    bool in_band = false;
    for (size_t i = 0; i < channels_.size(); ++i) {
        const double tuned_hz = radio_.rx_frequency_hz(channels_[i]) * radio_.carrier_scale();
        cycles[i] = (emission.frequency_hz + path.doppler_hz - tuned_hz) / rate_;
        in_band |= std::abs(cycles[i]) < 0.5;
    }
    if (!in_band) return true;
    plan_drop(segment, step, count);

    // Output samples [from, to) are those that the segment touches.
    const int64_t start = segment.start + emission.delay + late;
    const int64_t reach = step == 1 ? 0 : Interpolator::reach(step) + 1;
    const int64_t from = std::max<int64_t>(index_, (start - reach) / step);
    const int64_t to =
        std::min<int64_t>(index_ + count, std::ceil((start + segment.count + reach) / step));
    if (to <= from) return true;
    const long double position = from * 1.0L * step;
    const int64_t origin = int64_t(position) - reach;
    if (!fetch(number, ring, segment, origin - late, std::ceil((to - from) * step) + 2 * reach))
        return false;
    const Sample* heard = fetched_.data();
    if (step != 1) {
        auto& interpolator = interpolators_[number];
        if (!interpolator || interpolator->step() != step) interpolator.emplace(step);
        resampled_.resize(to - from);
        interpolator->run(heard, position - origin, to - from, resampled_.data());
        heard = resampled_.data();
    }
    for (size_t i = 0; i < channels_.size(); ++i) {
        if (std::abs(cycles[i]) >= 0.5) continue;
        const size_t sender = emission.channel % max_channels;
        // An echo comes from its own direction, so its phase differs between the antennas.
        const float angle = path_number * (2.0f * channels_[i] + 1.3f * sender);
        const Sample gain =
            radio_.options.coupling[channels_[i]][sender] * std::polar(path.gain, angle);
        add_shifted(heard, to - from, from, cycles[i],
                    emission.gain * gain * radio_.rx.turn(channels_[i]),
                    static_cast<Sample*>(buffers[i]) + (from - index_));
    }
    return true;
}

// Fills `fetched_` from the transmitter's air index `from` on, with zeros outside the segment.
bool Receiver::fetch(int number, int ring, const Segment& segment, int64_t from, int64_t count) {
    Lane& lane = radio_.air.lane(number);
    const int64_t capacity = std::clamp<int64_t>(lane.capacity, 1, max_capacity);
    const int64_t start = segment.start + segment.emissions[ring].delay,
                  begin = std::max(from, start);
    const int64_t end = std::min(from + count, start + segment.count);
    const int64_t position = segment.position + begin - start;
    fetched_.resize(count);
    if (end - begin < count) std::fill(fetched_.begin(), fetched_.end(), 0);
    for (int64_t done = 0; done < end - begin;) {
        const int64_t at = uint64_t(position + done) % capacity;
        const int64_t len = std::min(end - begin - done, capacity - at);
        const int16_t* in = radio_.air.ring(number, ring) + 2 * at;
        float* values = reinterpret_cast<float*>(&fetched_[begin - from + done]);
        to_floats(in, 2 * len, 1 / full_scale, values);
        done += len;
    }
    std::atomic_thread_fence(std::memory_order_acquire);
    return lane.written - position <= capacity;
}

void Receiver::plan_drop(const Segment& segment, double step, int64_t count) {
    const int64_t into = radio_.options.drop_offset - segment.offset;
    if (segment.burst != radio_.options.drop_burst || into < 0 || into >= segment.count) return;
    const int64_t index = std::llround((segment.start + into) / step);
    if (index >= index_ && index < index_ + count) burst_drop_ = std::min(burst_drop_, index);
}

}  // namespace otfs::virtual_radio
