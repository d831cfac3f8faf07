// SPDX-License-Identifier: GPL-3.0-or-later
// What every binding needs: zero-copy array arguments and checks on their sizes.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>

namespace py = pybind11;

// A C-ordered array. Declare the argument with exact(), or pybind11 may pass a converted copy.
template <class T>
using Array = py::array_t<T, py::array::c_style>;

inline py::arg exact(const char* name) { return py::arg(name).noconvert(); }

// The same check for an argument taken as a handle, where a call is short. pybind11's own costs
// 0.2 microseconds an array, because it first makes an empty one.
template <class T>
Array<T> borrow(py::handle argument) {
    if (!Array<T>::check_(argument)) throw py::type_error("an array has the wrong type or order");
    return py::reinterpret_borrow<Array<T>>(argument);
}

template <class T>
size_t size(const Array<T>& array) {
    return static_cast<size_t>(array.size());
}

// Throws IndexError if the array has no such axis.
template <class T>
size_t extent(const Array<T>& array, int axis) {
    return static_cast<size_t>(array.shape(axis));
}

// Raises ValueError, so that no argument can make a kernel reach outside an array.
inline void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}
