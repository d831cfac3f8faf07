// SPDX-License-Identifier: GPL-3.0-or-later
// The instruction sets that kernels are compiled for. Include before any Highway header.
#pragma once

// Kernels keep vectors in arrays and structs, which the sizeless SVE and RVV types forbid. The
// finer x86 levels would add build time and no speed.
#if defined(__x86_64__)
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | (HWY_AVX3 - 1))
#elif defined(__aarch64__)
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128)
#else
#define HWY_COMPILE_ONLY_SCALAR
#endif
