// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/ldpc.h>
#include <gnuradio/otfs/qam.h>

#include <memory>

#include "arrays.h"

namespace {
using gr::otfs::cfloat;
using gr::otfs::LdpcCode;
using gr::otfs::Qam;

// A new array with the leading axes of `like`, followed by `last`.
template <class T, class U>
Array<T> batch_like(const Array<U>& like, std::initializer_list<size_t> last) {
    std::vector<py::ssize_t> shape(like.shape(), like.shape() + like.ndim() - 1);
    shape.insert(shape.end(), last.begin(), last.end());
    return Array<T>(shape);
}

template <class T>
size_t row_length(const Array<T>& array) {
    require(array.ndim() > 0, "the array must have at least one axis");
    return extent(array, array.ndim() - 1);
}

template <class T>
size_t symbols_in_row(const Qam& qam, const Array<T>& bits) {
    require(row_length(bits) % qam.bits_per_symbol() == 0, "a row must hold whole symbols");
    return row_length(bits) / qam.bits_per_symbol();
}

template <class Work>
void without_gil(Work work) {
    py::gil_scoped_release release;
    work();
}

Array<cfloat> map_bits(const Qam& qam, const Array<uint8_t>& bits) {
    auto symbols = batch_like<cfloat>(bits, {symbols_in_row(qam, bits)});
    without_gil([&, out = symbols.mutable_data(), count = size(symbols)] {
        require(qam.map(bits.data(), count, out), "bits must be 0 or 1; unpack bytes first");
    });
    return symbols;
}

// The posterior means, and the sum of the posterior variances.
auto posterior(const Array<cfloat>& symbols, const Array<float>& noise_var,
               const std::vector<cfloat>& points) {
    const size_t count = size(symbols);
    require(!points.empty() && (size(noise_var) == 1 || size(noise_var) == count),
            "the arrays differ in size");
    auto mean = batch_like<cfloat>(symbols, {row_length(symbols)});
    double variance = 0;
    without_gil([&, out = mean.mutable_data(), per_symbol = size(noise_var) > 1] {
        variance =
            gr::otfs::denoise(symbols.data(), count, noise_var.data(), per_symbol, points, out);
    });
    return std::pair(mean, variance);
}

// Each variance serves an equal run of symbols: all, a row, or one.
Array<float> soft_bits(const Qam& qam, const Array<cfloat>& symbols,
                       const Array<float>& noise_var) {
    const size_t bits = qam.bits_per_symbol(), count = size(symbols), variances = size(noise_var);
    auto llrs = batch_like<float>(symbols, {row_length(symbols) * bits});
    if (count == 0) return llrs;
    require(variances > 0 && count % variances == 0, "noise_var must divide the symbols evenly");
    const bool per_symbol = variances == count;
    const size_t run = per_symbol ? count : count / variances;
    without_gil([&, out = llrs.mutable_data()] {
        for (size_t i = 0; i < count / run; ++i) {
            qam.soft_bits(symbols.data() + i * run, run, noise_var.data() + i, per_symbol,
                          out + i * run * bits);
        }
    });
    return llrs;
}

py::tuple soft_symbols(const Qam& qam, const Array<float>& llrs) {
    auto mean = batch_like<cfloat>(llrs, {symbols_in_row(qam, llrs)});
    auto variance = batch_like<float>(llrs, {symbols_in_row(qam, llrs)});
    without_gil([&, means = mean.mutable_data(), variances = variance.mutable_data()] {
        qam.soft_symbols(llrs.data(), size(mean), means, variances);
    });
    return py::make_tuple(mean, variance);
}

Array<cfloat> nearest(const Qam& qam, const Array<cfloat>& symbols) {
    auto decisions = batch_like<cfloat>(symbols, {row_length(symbols)});
    without_gil(
        [&, out = decisions.mutable_data()] { qam.nearest(symbols.data(), size(symbols), out); });
    return decisions;
}

Array<float> error_power(const Qam& qam, const Array<cfloat>& symbols) {
    const size_t length = row_length(symbols);
    auto power = batch_like<float>(symbols, {});
    without_gil([&, out = power.mutable_data(), rows = size(power)] {
        for (size_t i = 0; i < rows; ++i) {
            out[i] = qam.error_power(symbols.data() + i * length, length);
        }
    });
    return power;
}

LdpcCode make_code(size_t data_bytes, size_t coded_bits, size_t bits_per_symbol, size_t blocks,
                   size_t lifting_size, size_t data_columns,
                   const std::vector<gr::otfs::LdpcEntry>& base_graph) {
    return {{data_bytes, coded_bits, bits_per_symbol, blocks, lifting_size, data_columns},
            base_graph};
}

Array<uint8_t> encode(const LdpcCode& code, const Array<uint8_t>& data) {
    const size_t bytes = code.sizes().data_bytes, length = code.sizes().coded_bits;
    require(row_length(data) == bytes, "a row of data must hold data_bytes");
    auto bits = batch_like<uint8_t>(data, {length});
    without_gil([&, out = bits.mutable_data(), rows = size(data) / bytes] {
        for (size_t i = 0; i < rows; ++i) code.encode(data.data() + i * bytes, out + i * length);
    });
    return bits;
}

py::tuple decode(const LdpcCode& code, const Array<float>& llrs, size_t iterations, bool soft) {
    const size_t bytes = code.sizes().data_bytes, length = code.sizes().coded_bits;
    require(row_length(llrs) == length, "a row of llrs must hold coded_bits");
    require(iterations > 0, "iterations must be at least 1");
    auto data = batch_like<uint8_t>(llrs, {bytes});
    auto converged = batch_like<bool>(llrs, {});
    auto posterior = batch_like<float>(llrs, {soft ? length : 0});
    without_gil([&, out = data.mutable_data(), flags = converged.mutable_data(),
                 beliefs = posterior.mutable_data(), rows = size(converged)] {
        for (size_t i = 0; i < rows; ++i) {
            flags[i] = code.decode(llrs.data() + i * length, iterations, out + i * bytes,
                                   soft ? beliefs + i * length : nullptr);
        }
    });
    return py::make_tuple(data, converged, posterior);
}
// `soft_bits` and `decode` for several frames, in one turn of the GIL.
Array<uint8_t> decode_symbols(const LdpcCode& code, const Qam& qam,
                              const std::vector<Array<cfloat>>& symbols,
                              const std::vector<Array<float>>& noise_vars, size_t iterations) {
    const size_t bytes = code.sizes().data_bytes, length = code.sizes().coded_bits;
    require(symbols.size() == noise_vars.size() && iterations > 0, "each frame needs its noise");
    for (size_t i = 0; i < symbols.size(); ++i) {
        const size_t count = size(symbols[i]), variances = size(noise_vars[i]);
        require(count * qam.bits_per_symbol() == length && (variances == 1 || variances == count),
                "a frame has the wrong size");
    }
    Array<uint8_t> data({symbols.size(), bytes});
    without_gil([&, out = data.mutable_data()] {
        const std::unique_ptr<float[]> llrs(new float[length]);
        for (size_t i = 0; i < symbols.size(); ++i) {
            qam.soft_bits(symbols[i].data(), size(symbols[i]), noise_vars[i].data(),
                          size(noise_vars[i]) > 1, llrs.get());
            code.decode(llrs.get(), iterations, out + i * bytes, nullptr);
        }
    });
    return data;
}

}  // namespace

void bind_coding(py::module_& m) {
    m.def("denoise", &posterior, exact("symbols"), exact("noise_var"), py::arg("points"));
    py::class_<Qam>(m, "Qam")
        .def(py::init<size_t>())
        .def("points", &Qam::points)
        .def("map", &map_bits, exact("bits"))
        .def("soft_bits", &soft_bits, exact("symbols"), exact("noise_var"))
        .def("soft_symbols", &soft_symbols, exact("llrs"))
        .def("nearest", &nearest, exact("symbols"))
        .def("error_power", &error_power, exact("symbols"));
    py::class_<LdpcCode>(m, "LdpcCode")
        .def(py::init(&make_code), py::arg("data_bytes"), py::arg("coded_bits"),
             py::arg("bits_per_symbol"), py::arg("blocks"), py::arg("lifting_size"),
             py::arg("data_columns"), py::arg("base_graph"))
        .def("encode", &encode, exact("data"))
        .def("decode_symbols", &decode_symbols)
        .def("decode", &decode, exact("llrs"), py::arg("iterations"), py::arg("soft"));
}
