// SPDX-License-Identifier: GPL-3.0-or-later
// The transmit stream: queues bursts on a lane of the air and reports what became of them.
#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>

#include "low_pass.h"
#include "radio.h"

namespace otfs::virtual_radio {

class Transmitter {
public:
    Transmitter(Radio& radio, Channels channels);
    ~Transmitter();

    // These follow SoapySDR's writeStream, readStreamStatus and deactivateStream.
    int write(const void* const* buffers, int64_t count, int flags, int64_t time_ns,
              long timeout_us);
    int read_status(size_t& mask, int& flags, long long& time_ns, long timeout_us);
    void stop();

    size_t channel_count() const { return channels_.size(); }

private:
    struct Burst {
        int64_t start = 0;  // air index
        int64_t skew = 0;   // samples by which the second channel is late
        bool timed = false;
        bool late = false;
        bool starved = false;  // an underflow has been reported and nothing sent since
        int64_t accepted = 0, sent = 0, clipped = 0, underflows = 0;
        int64_t discarded = 0;  // after underflows; not among the accepted
    };
    struct Status {
        int code;       // 0 acknowledges the end of a burst
        int64_t index;  // when on the air it is reported
        size_t ring;    // each channel reports for itself
    };

    void claim_lane();
    int64_t queue_len() const;
    int64_t room();
    void drop_queue();
    int64_t earliest_untimed_start() const;
    void begin_burst(bool timed, int64_t time_ns);
    int64_t recover(int64_t count);
    void refuse_as_late(int64_t count);
    int64_t held_back() const;
    void store(const void* const* buffers, int64_t first, int64_t count);
    const Sample* as_radiated(size_t which, const Sample* samples, int64_t count);
    std::array<Emission, max_channels> emissions() const;
    void lose_alignment();
    void send(int64_t count);
    void end_burst(const char* cause);
    void notice_underflow(int64_t index);
    void log_fault(const char* event, const char* letter, int64_t index) const;
    void report(int code, int64_t index);

    Radio& radio_;
    const Model& model_;
    const Channels channels_;
    std::mutex mutex_;
    std::condition_variable reported_;
    std::deque<Status> statuses_;  // in order of time

    int lane_number_ = -1;
    Lane* lane_ = nullptr;
    double rate_ = 0;
    int64_t next_index_ = 0;     // where on the air the next sample goes
    int64_t oldest_queued_ = 0;  // segment
    int64_t burst_number_ = 0;
    bool warned_of_skew_ = false;
    std::optional<Burst> burst_;
    LowPass filters_[max_channels];
    std::vector<Sample> spoilt_;
};

}  // namespace otfs::virtual_radio
