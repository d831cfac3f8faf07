// SPDX-License-Identifier: GPL-3.0-or-later
// The air: shared memory in which transmitters leave samples and receivers find them.
//
// Each transmitter owns a lane. Nobody waits for anybody else and receivers write nothing, so a
// process that stalls or dies harms no other. Ownership is by file locks, which die with it.
#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>
#include <complex>
#include <cstdint>
#include <string>

namespace otfs::virtual_radio {

constexpr int lane_count = 4;
constexpr int max_channels = 2;  // of a radio, in each direction
constexpr int64_t max_segments = 1 << 15;
constexpr int64_t max_capacity = 1 << 25;  // samples
constexpr float full_scale = 32767;

// How the samples of one ring leave the radio.
struct Emission {
    int64_t channel = 0;
    int64_t delay = 0;  // in samples, after the segment's start
    double frequency_hz = 0;
    std::complex<float> gain;

    bool operator==(const Emission& other) const {
        return channel == other.channel && delay == other.delay &&
               frequency_hz == other.frequency_hz && gain == other.gain;
    }
};

// Samples that are consecutive both on the air and in a lane's rings.
struct Segment {
    int64_t start;     // in samples of air time
    int64_t position;  // in the ring, before wrapping
    int64_t burst;     // counted from 0 by each transmitter
    int64_t offset;    // into that burst
    std::array<Emission, max_channels> emissions;
    std::atomic<int64_t> count;  // grows while the burst goes on

    int64_t end() const { return start + count; }
};

// All zeros is a valid, silent lane.
struct Lane {
    std::atomic<double> sample_rate;
    std::atomic<int64_t> rings;        // one for each channel that streams
    std::atomic<int64_t> capacity;     // of each ring, in samples
    std::atomic<int64_t> written;      // raised before the ring is written to
    std::atomic<int64_t> first, head;  // segments [first, head) exist, in order of time
    Segment segments[max_segments];

    Segment& segment(int64_t number) { return segments[number & (max_segments - 1)]; }
};

class Air {
public:
    explicit Air(const std::string& name);
    ~Air();
    Air(const Air&) = delete;
    Air& operator=(const Air&) = delete;

    // Nanoseconds since the air was made; the same in every process.
    int64_t now_ns() const;

    Lane& lane(int number) const;
    int16_t* ring(int number, int which) const;  // I and Q in turn

    // Takes a free lane for `sample_rate` and returns its number.
    int claim_lane(double sample_rate, int rings);
    void release_lane(int number);

    // Gives up every lock, and removes the file if no one else uses it.
    void leave();

private:
    void join();
    double seconds_since_use(int number) const;
    void reset_lane(int number, double sample_rate, int rings);

    std::string path_;
    int file_ = -1;
    pid_t process_;
    char* memory_ = nullptr;
    int64_t epoch_ns_ = 0;
};

}  // namespace otfs::virtual_radio
