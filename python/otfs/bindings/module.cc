// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/dispatch.h>

#include "arrays.h"

void bind_modem(py::module_& m);
void bind_channel(py::module_& m);
void bind_burst(py::module_& m);
void bind_estimation(py::module_& m);
void bind_detectors(py::module_& m);
void bind_coding(py::module_& m);
void bind_resample(py::module_& m);

PYBIND11_MODULE(_kernels, m) {
    m.doc() = "The hot loops of gr-otfs. Private: call the functions of gnuradio.otfs.";
    m.attr("version") = OTFS_VERSION;
    m.def("instruction_sets", &gr::otfs::instruction_sets);
    m.def("instruction_set", &gr::otfs::instruction_set);
    m.def("use_instruction_set", &gr::otfs::use_instruction_set);
    bind_modem(m);
    bind_channel(m);
    bind_burst(m);
    bind_estimation(m);
    bind_detectors(m);
    bind_coding(m);
    bind_resample(m);
}
