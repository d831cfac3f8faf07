// SPDX-License-Identifier: GPL-3.0-or-later
// What the two banded solvers share.
#pragma once

#include <gnuradio/otfs/equalizer.h>

namespace gr::otfs {

// A system is singular if its weakest direction has less than this share of the mean power.
constexpr double kSingularPower = 1e-10;

// The order in which unknowns are eliminated. A cyclic system is folded (0, n - 1, 1, n - 2, ...),
// which trades its wrapped corner for a plain band of twice the width.
struct Ordering {
    size_t size;
    bool folded;

    size_t position(size_t i) const {
        return !folded ? i : 2 * i < size ? 2 * i : 2 * (size - i) - 1;
    }
    size_t index(size_t p) const { return !folded ? p : p % 2 ? size - 1 - p / 2 : p / 2; }
    size_t bandwidth(size_t taps) const { return (folded ? 2 : 1) * (taps - 1); }
};

// A span to solve, and the mean of sum over l of |h(t, l)|^2 in it, roughly.
struct Task {
    size_t span;
    double power;
};

// ZF of square systems by LU with pivoting. Sets `singular` where the result cannot be trusted.
void solve_by_lu(const BandedSystems&, const Solutions&, const Task* tasks, size_t count);

// The normal equations by Cholesky, in single or double precision.
void solve_by_cholesky(const BandedSystems&, const Solutions&, const Task* tasks, size_t count,
                       bool precise);

}  // namespace gr::otfs
