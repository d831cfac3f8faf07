// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <mutex>
#include <set>
#include <stdexcept>
#include <thread>

namespace otfs::virtual_radio {
namespace {

struct Header {
    std::atomic<int64_t> epoch_ns;
    Lane lanes[lane_count];
};
static_assert(std::atomic<int64_t>::is_always_lock_free &&
              std::atomic<double>::is_always_lock_free);

const char* const folder = "/dev/shm";
constexpr int64_t sample_bytes = 2 * sizeof(int16_t);
constexpr int64_t min_capacity = 1 << 15;
constexpr double ring_seconds = 0.8;
constexpr int presence_byte = lane_count;  // bytes before it stand for the lanes

// The file is sparse: only the part of a ring that is in use takes memory.
constexpr int64_t ring_offset(int lane, int ring = 0) {
    return sizeof(Header) + (lane * max_channels + ring) * max_capacity * sample_bytes;
}
constexpr int64_t file_bytes = ring_offset(lane_count);

[[noreturn]] void fail(const std::string& what, int error) {
    throw std::runtime_error("virtual radio: " + what + ": " + std::strerror(error));
}

int64_t monotonic_ns() {
    return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// Inside `unshare -r` every user is root, so name the file after the user outside.
int64_t outer_user() {
    const int64_t user = geteuid();
    std::ifstream map("/proc/self/uid_map");
    for (int64_t inside, outside, count; map >> inside >> outside >> count;) {
        if (user >= inside && user < inside + count) return outside + user - inside;
    }
    return user;
}

// The 2 is the version of the layout.
std::string file_prefix() { return "otfs-air2-" + std::to_string(outer_user()) + "-"; }

bool lock(int file, short type, int byte, int count = 1) {
    struct flock range = {};
    range.l_type = type;
    range.l_start = byte;
    range.l_len = count;
    return fcntl(file, F_OFD_SETLK, &range) == 0;
}

bool is_private(const struct stat& status) {
    return S_ISREG(status.st_mode) && status.st_uid == geteuid() && !(status.st_mode & 077);
}

void remove_if_unused(const std::string& path) {
    const int file = open(path.c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC | O_NONBLOCK);
    if (file < 0) return;
    struct stat status;
    if (lock(file, F_WRLCK, presence_byte) && fstat(file, &status) == 0 && is_private(status) &&
        status.st_nlink > 0) {
        unlink(path.c_str());
    }
    close(file);
}

void remove_airs_of_dead_processes() {
    const std::string prefix = file_prefix();
    std::error_code ignored;
    for (const auto& entry : std::filesystem::directory_iterator(folder, ignored)) {
        if (entry.path().filename().string().rfind(prefix, 0) == 0) remove_if_unused(entry.path());
    }
}

// Python often exits without destroying its blocks. This list is never destroyed either, since a
// device may outlive this library's static objects.
struct OpenAirs {
    std::mutex mutex;
    std::set<Air*> airs;
}& open_airs = *new OpenAirs;

struct LeaveAtExit {
    ~LeaveAtExit() {
        std::lock_guard guard(open_airs.mutex);
        for (Air* air : open_airs.airs) air->leave();
    }
} leave_at_exit;

}  // namespace

Air::Air(const std::string& name)
    : path_(std::string(folder) + "/" + file_prefix() + name), process_(getpid()) {
    remove_airs_of_dead_processes();
    join();
    int error = ftruncate(file_, file_bytes) ? errno : posix_fallocate(file_, 0, sizeof(Header));
    if (!error) {
        void* memory = mmap(nullptr, file_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file_, 0);
        memory_ = static_cast<char*>(memory);
        if (memory == MAP_FAILED) error = errno;
    }
    if (error) {
        leave();
        close(file_);
        fail("cannot make room for " + path_, error);
    }
    auto& epoch_ns = reinterpret_cast<Header*>(memory_)->epoch_ns;
    int64_t unset = 0;
    epoch_ns.compare_exchange_strong(unset, monotonic_ns());
    epoch_ns_ = epoch_ns;
    std::lock_guard guard(open_airs.mutex);
    open_airs.airs.insert(this);
}

Air::~Air() {
    std::lock_guard guard(open_airs.mutex);
    open_airs.airs.erase(this);
    leave();
    munmap(memory_, file_bytes);
    close(file_);
}

// The last user may be removing the file just as it is opened; then try again.
void Air::join() {
    for (int attempt = 0; attempt < 2000; ++attempt) {
        file_ = open(path_.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
        if (file_ < 0) fail("cannot open " + path_, errno);
        const bool locked = lock(file_, F_RDLCK, presence_byte);
        struct stat status;
        const bool safe = fstat(file_, &status) == 0 && is_private(status);
        if (safe && locked && status.st_nlink > 0) return;
        close(file_);
        if (!safe) fail(path_ + " is not private to this user; choose another air=NAME", EACCES);
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    fail("cannot lock " + path_, EBUSY);
}

void Air::leave() {
    if (getpid() != process_) return;  // a forked child shares its parent's locks
    lock(file_, F_UNLCK, 0, presence_byte + 1);
    remove_if_unused(path_);
}

int64_t Air::now_ns() const { return monotonic_ns() - epoch_ns_; }

Lane& Air::lane(int number) const { return reinterpret_cast<Header*>(memory_)->lanes[number]; }

int16_t* Air::ring(int number, int which) const {
    return reinterpret_cast<int16_t*>(memory_ + ring_offset(number, which));
}

// Negative while samples are still queued.
double Air::seconds_since_use(int number) const {
    Lane& used = lane(number);
    if (used.head == used.first) return INFINITY;
    return now_ns() * 1e-9 - used.segment(used.head - 1).end() / used.sample_rate;
}

int Air::claim_lane(double sample_rate, int rings) {
    // Carry on after an earlier transmitter if possible: that cuts off nothing and needs no memory.
    int stalest = -1;
    for (int number = 0; number < lane_count; ++number) {
        if (!lock(file_, F_WRLCK, number)) continue;
        if (lane(number).sample_rate == sample_rate && lane(number).rings == rings &&
            seconds_since_use(number) > -ring_seconds) {
            if (stalest >= 0) release_lane(stalest);
            return number;
        }
        int spare = number;
        if (stalest < 0 || seconds_since_use(number) > seconds_since_use(stalest)) {
            std::swap(spare, stalest);
        }
        if (spare >= 0) release_lane(spare);
    }
    if (stalest < 0) {
        fail(
            "an air holds " + std::to_string(lane_count) + " transmitters; choose another air=NAME",
            EBUSY);
    }
    reset_lane(stalest, sample_rate, rings);
    return stalest;
}

void Air::reset_lane(int number, double sample_rate, int rings) {
    // Reserving the ring now turns a full /dev/shm into a smaller ring or an error, not SIGBUS.
    auto capacity = std::clamp<int64_t>(sample_rate * ring_seconds, min_capacity, max_capacity);
    for (int ring = 0; ring < rings; ++ring) {
        const int64_t offset = ring_offset(number, ring);
        while (int error = posix_fallocate(file_, offset, capacity * sample_bytes)) {
            if (error == EINTR) continue;
            if ((capacity /= 2) >= min_capacity) continue;
            release_lane(number);
            fail(std::string("no room in ") + folder, error);
        }
    }
    Lane& fresh = lane(number);
    fresh.sample_rate = 0;
    fresh.first = fresh.head.load();
    fresh.capacity = capacity;
    fresh.rings = rings;
    fresh.sample_rate = sample_rate;
}

void Air::release_lane(int number) { lock(file_, F_UNLCK, number); }

}  // namespace otfs::virtual_radio
