// SPDX-License-Identifier: GPL-3.0-or-later
// Which vector instructions the kernels use.
#pragma once

#include <string>
#include <vector>

namespace gr::otfs {

// The instruction sets that are both compiled in and supported by this CPU, best first.
std::vector<std::string> instruction_sets();

// The one in use: the best, unless use_instruction_set() chose another.
std::string instruction_set();

// Switches every kernel in the process. No kernel may be running.
void use_instruction_set(const std::string& name);

}  // namespace gr::otfs
