// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::otfs {

// How far from the middle of three values the top of their parabola lies.
inline double vertex(float left, float middle, float right) {
    const float step = (right - left) / std::max(4 * middle - 2 * (left + right), 1e-30f);
    return std::isfinite(step) ? std::clamp(step, -1.f, 1.f) : 0;
}

}  // namespace gr::otfs
