// SPDX-License-Identifier: GPL-3.0-or-later
// Marks a function that touches every sample: it is also compiled for AVX2, chosen at load time.
#pragma once

#include <cstdint>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define OTFS_HOT_LOOP __attribute__((target_clones("avx2", "default")))
#else
#define OTFS_HOT_LOOP
#endif
