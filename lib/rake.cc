// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/detectors.h>

#include <algorithm>

#include "denormals.h"
#include "scratch.h"

namespace gr::otfs {
namespace {

cfloat nearest(const Alphabet& alphabet, cfloat value) {
    const auto closer = [&](cfloat a, cfloat b) {
        return std::norm(value - a) < std::norm(value - b);
    };
    cfloat point = 0;
    for (size_t axis = 0; axis < alphabet.axes; ++axis) {
        const cfloat* levels = alphabet.levels + axis * alphabet.size;
        point += *std::min_element(levels, levels + alphabet.size, closer);
    }
    return point;
}

void transform(const cfloat* matrix, const cfloat* in, size_t size, cfloat* __restrict out) {
    std::fill_n(out, size, cfloat{});
    for (size_t i = 0; i < size; ++i) {
        for (size_t j = 0; j < size; ++j) out[j] += in[i] * matrix[i * size + j];
    }
}

}  // namespace

void sweep_rake(const Rake& rake, const Alphabet& alphabet, float weight, cfloat* samples,
                cfloat* residual, cfloat* combined) {
    [[maybe_unused]] const NoDenormals no_denormals;
    const size_t length = rake.length, echoes = rake.branches * length;
    thread_local Scratch scratch;
    cfloat *fresh = scratch.get<cfloat>(2 * length), *fed_back = fresh + length;
    for (size_t row = 0; row < rake.rows; ++row, samples += length, combined += length) {
        const bool* unknown = rake.unknown + row * length;
        if (std::find(unknown, unknown + length, true) == unknown + length) continue;
        const cfloat* gains = rake.gains + row * echoes;
        const int32_t* targets = rake.targets + row * echoes;
        for (size_t n = 0; n < length; ++n) {
            cfloat sum = 0;
            for (size_t i = n; i < echoes; i += length) {
                sum += std::conj(gains[i]) * residual[targets[i]];
            }
            fresh[n] = samples[n] + sum / rake.powers[row * length + n];
        }
        transform(rake.from_time, fresh, length, combined);
        for (size_t k = 0; k < length; ++k) {
            const cfloat soft = combined[k];
            fed_back[k] = unknown[k] ? weight * nearest(alphabet, soft) + (1 - weight) * soft : 0;
        }
        transform(rake.to_time, fed_back, length, fresh);
        if (std::equal(fresh, fresh + length, samples)) continue;  // as most rows soon do
        for (size_t n = 0; n < length; ++n) {
            const cfloat change = fresh[n] - samples[n];
            for (size_t i = n; i < echoes; i += length) residual[targets[i]] -= gains[i] * change;
            samples[n] = fresh[n];
        }
    }
}

}  // namespace gr::otfs
