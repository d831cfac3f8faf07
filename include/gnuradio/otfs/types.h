// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::otfs {

using cfloat = std::complex<float>;
using cdouble = std::complex<double>;

}  // namespace gr::otfs
