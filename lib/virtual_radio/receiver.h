// SPDX-License-Identifier: GPL-3.0-or-later
// The receive stream: noise plus every transmitter in its band, paced by the clock.
#pragma once

#include <condition_variable>
#include <mutex>
#include <optional>
#include <vector>

#include "interpolator.h"
#include "low_pass.h"
#include "noise.h"
#include "radio.h"

namespace otfs::virtual_radio {

class Receiver {
public:
    Receiver(Radio& radio, Channels channels) : radio_(radio), channels_(std::move(channels)) {}

    // These follow SoapySDR's activateStream, deactivateStream and readStream.
    void start(int flags, int64_t time_ns, int64_t count);
    void stop();
    int read(void* const* buffers, int64_t count, int& flags, long long& time_ns, long timeout_us);

    size_t channel_count() const { return channels_.size(); }

private:
    bool starts_by_time() const;
    int64_t available();
    int overrun(int64_t lost, const char* cause);
    bool listen(void* const* buffers, int64_t count);
    bool add_lane(int number, void* const* buffers, int64_t count);
    bool add_path(int number, int ring, const Segment& segment, size_t path_number,
                  void* const* buffers, int64_t count);
    bool fetch(int number, int ring, const Segment& segment, int64_t from, int64_t count);
    void plan_drop(const Segment& segment, double step, int64_t count);

    Radio& radio_;
    const Channels channels_;
    std::mutex mutex_;
    std::condition_variable changed_;
    bool active_ = false;
    double rate_ = 0;
    int64_t index_ = 0;                           // of the next sample, in air time
    int64_t remaining_ = 0;                       // of a finite acquisition
    int64_t uncarried_ = 0;                       // samples for which the cable had no room
    int64_t periodic_drop_ = 0, burst_drop_ = 0;  // air indices of the next injected overruns

    int64_t dies_at_ns_ = 0;

    Noise noise_;
    LowPass filters_[max_channels];
    std::optional<Interpolator> interpolators_[lane_count];
    std::vector<Sample> fetched_, resampled_;
};

}  // namespace otfs::virtual_radio
