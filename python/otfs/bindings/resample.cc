// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/resample.h>

#include <utility>

#include "arrays.h"

using namespace gr::otfs;

namespace {

using WholeAndFraction = std::pair<uint32_t, uint64_t>;

void resample_block(const Array<float>& rows, const Array<cfloat>& samples, WholeAndFraction start,
                    WholeAndFraction step, Array<cfloat>& out) {
    require(rows.ndim() == 2 && extent(rows, 0) >= 2 && extent(rows, 0) < (1u << 31) &&
                extent(rows, 1) > 0 && extent(rows, 1) % (2 * FilterBank::kTapMultiple) == 0,
            "the filter bank has the wrong shape");
    const FilterBank bank{rows.data(), extent(rows, 0) - 1, extent(rows, 1) / 2};
    const size_t count = size(out);
    if (!count) return;
    require(count < (1u << 31), "there are too many outputs");
    const auto fractions = start.second + static_cast<__uint128_t>(count - 1) * step.second;
    const size_t last = start.first + (count - 1) * step.first + uint64_t(fractions >> 64);
    require(last + bank.taps <= size(samples), "there are too few samples");
    cfloat* to = out.mutable_data();
    py::gil_scoped_release release;
    resample(bank, samples.data(), {start.first, start.second}, {step.first, step.second}, count,
             to);
}

}  // namespace

void bind_resample(py::module_& m) {
    m.def("resample", &resample_block, exact("rows"), exact("samples"), py::arg("start"),
          py::arg("step"), exact("out"));
}
