// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/dispatch.h>

#include <cstdint>
#include <stdexcept>

#include "targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dispatch.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::HWY_NAMESPACE {
int64_t ActiveTarget() { return HWY_TARGET; }
}  // namespace gr::otfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs {
HWY_EXPORT(ActiveTarget);

namespace {
// Read once, because use_instruction_set() narrows what Highway reports afterwards.
const std::vector<int64_t>& usable_targets() {
    static const std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
    return targets;
}
}  // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (int64_t target : usable_targets()) names.emplace_back(hwy::TargetName(target));
    return names;
}

std::string instruction_set() { return hwy::TargetName(HWY_DYNAMIC_DISPATCH(ActiveTarget)()); }

void use_instruction_set(const std::string& name) {
    for (int64_t target : usable_targets()) {
        if (name == hwy::TargetName(target)) return hwy::SetSupportedTargetsForTest(target);
    }
    throw std::invalid_argument("this CPU or build has no instruction set named " + name);
}

}  // namespace gr::otfs
#endif
