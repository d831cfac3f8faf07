// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <new>

namespace gr::otfs {

// Aligned working memory that only ever grows. A kernel keeps one `thread_local`, so that it is
// safe to call from any thread and allocates nothing after its first frame.
class Scratch {
public:
    // Room for `count` values, with unspecified contents. Invalidates earlier results.
    template <class T>
    T* get(size_t count) {
        const size_t bytes = (count * sizeof(T) / kAlignment + 1) * kAlignment;
        if (bytes > capacity_) {
            capacity_ = 0;
            memory_.reset(std::aligned_alloc(kAlignment, bytes));
            if (!memory_) throw std::bad_alloc();
            capacity_ = bytes;
        }
        return static_cast<T*>(memory_.get());
    }

private:
    static constexpr size_t kAlignment = 64;
    struct Free {
        void operator()(void* memory) const { std::free(memory); }
    };
    std::unique_ptr<void, Free> memory_;
    size_t capacity_ = 0;
};

}  // namespace gr::otfs
