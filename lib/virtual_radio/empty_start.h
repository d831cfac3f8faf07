// SPDX-License-Identifier: GPL-3.0-or-later
// Imitates libuhd's RFNoC streamer, which stores the flags of an empty start-of-burst packet and
// puts them in place of those of the next send. That send thereby loses its end flag.
#pragma once

#include <execinfo.h>

#include <algorithm>
#include <utility>
#include <vector>

namespace otfs::virtual_radio {

// UHD's bridge to SoapySDR passes on no empty packet. It activates the stream at the first send of
// each burst, writes the samples if there are any, and deactivates the stream after an end flag.
// So a send was empty if the activation and the first write come from different callers.
class EmptyStart {
public:
    using Callers = std::vector<void*>;

    // Those of the bridge's send(). Inlined, so that the frames to pass over are always the same.
    [[gnu::always_inline]] static Callers callers() {
        constexpr int most = 16, own = 3;
        void* frames[most];
        const int count = backtrace(frames, most);
        return Callers(frames + std::min(own, count), frames + count);
    }

    void activated(Callers by) { activator_ = std::move(by); }
    bool awaits_write() const { return !activator_.empty(); }
    void first_write(const Callers& by) {
        cached_ = by != activator_;
        activator_.clear();
    }

    // Whether this write belongs to the send after an empty one.
    bool clears_end_flag() const { return cached_; }
    void send_finished(bool had_end_flag) {
        spurious_stop_ = cached_ && had_end_flag;
        cached_ = false;
    }

    // Whether a deactivation ends the burst: not the one that follows a cleared flag.
    bool deactivated() {
        activator_.clear();
        cached_ = false;
        return !std::exchange(spurious_stop_, false);
    }

private:
    Callers activator_;
    bool cached_ = false, spurious_stop_ = false;
};

}  // namespace otfs::virtual_radio
