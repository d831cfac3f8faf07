// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/modem.h>

#include "arrays.h"
#include "baselines.h"

using namespace gr::otfs;

namespace {

size_t frame_count(const Modem& modem, const Array<cfloat>& frames, const Array<cfloat>& samples) {
    const FrameShape& shape = modem.shape();
    const size_t cells = shape.delay_bins * shape.doppler_bins, count = size(frames) / cells;
    require(size(frames) == count * cells && size(samples) == count * shape.frame_len,
            "frames and samples must hold the same whole number of frames");
    return count;
}

void modulate(const Modem& modem, py::handle from, py::handle to) {
    auto frames = borrow<cfloat>(from), samples = borrow<cfloat>(to);
    const size_t count = frame_count(modem, frames, samples);
    cfloat* out = samples.mutable_data();
    py::gil_scoped_release release;
    modem.modulate(frames.data(), out, count);
}

void demodulate(const Modem& modem, py::handle from, py::handle weights, py::handle to) {
    auto samples = borrow<cfloat>(from), frames = borrow<cfloat>(to);
    const auto window = borrow<float>(weights);
    const size_t count = frame_count(modem, frames, samples);
    require(size(window) == modem.shape().doppler_bins, "the window needs one weight a symbol");
    cfloat* out = frames.mutable_data();
    py::gil_scoped_release release;
    modem.demodulate(samples.data(), window.data(), out, count);
}

// The same for samples[frames][frame_len] whose rows lie any distance apart.
void demodulate_rows(const Modem& modem, const py::array_t<cfloat, 0>& samples,
                     const Array<float>& window, Array<cfloat>& frames) {
    const FrameShape& shape = modem.shape();
    const size_t cells = shape.delay_bins * shape.doppler_bins, count = size(frames) / cells;
    require(samples.ndim() == 2 && size_t(samples.shape(0)) == count &&
                size_t(samples.shape(1)) == shape.frame_len &&
                (samples.strides(1) == sizeof(cfloat) || samples.size() <= samples.shape(0)),
            "samples must have a whole row for each frame");
    require(size(window) == shape.doppler_bins, "the window needs one weight a symbol");
    cfloat* out = frames.mutable_data();
    const auto rows = samples.unchecked<2>();
    py::gil_scoped_release release;
    for (size_t i = 0; i < count; ++i)
        modem.demodulate(rows.data(i, 0), window.data(), out + i * cells, 1);
}

Array<cfloat> transform(
    const py::array_t<cfloat, py::array::c_style | py::array::forcecast>& values, size_t length,
    bool inverse) {
    const size_t count = values.size();
    require(length && count % length == 0, "the values must be whole blocks");
    Array<cfloat> result(std::vector<py::ssize_t>(values.shape(), values.shape() + values.ndim()));
    cfloat* out = result.mutable_data();
    {
        py::gil_scoped_release release;
        transform_blocks(values.data(), count / length, length, inverse, out);
    }
    return result;
}

}  // namespace

void bind_modem(py::module_& m) {
    py::class_<Modem>(m, "Modem")
        .def(py::init([](size_t delay_bins, size_t doppler_bins, size_t first, size_t stride,
                         size_t frame_len) {
            return Modem({delay_bins, doppler_bins, first, stride, frame_len});
        }))
        .def("modulate", &modulate)
        .def("demodulate", &demodulate)
        .def("demodulate_rows", &demodulate_rows, exact("samples"), exact("window"),
             exact("frames"));
    m.def("transform_blocks", &transform, py::arg("values"), py::arg("length"), py::arg("inverse"));
    m.def("time_transforms", &time_transforms, py::call_guard<py::gil_scoped_release>());
}
