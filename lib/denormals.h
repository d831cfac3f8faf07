// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace gr::otfs {

// Treats denormal numbers as zero while it lives. They are very slow on x86, and the fill-in of a
// banded factorization decays right through them.
class NoDenormals {
#if defined(__x86_64__)
public:
    NoDenormals() { _mm_setcsr(saved_ | 0x8040); }
    ~NoDenormals() { _mm_setcsr(saved_); }

private:
    const unsigned saved_ = _mm_getcsr();
#endif
};

}  // namespace gr::otfs
