// SPDX-License-Identifier: GPL-3.0-or-later
// One iteration of message passing, and one of the rake. The callers decide when to stop.
#pragma once

#include <gnuradio/otfs/types.h>

namespace gr::otfs {

// A constellation of mean 0: every sum of one level from each axis. Two axes are at right angles.
struct Alphabet {
    const cfloat* levels;  // [axes][size]
    size_t axes, size;
};

// Which observations hear each of rows * length cells. An edge joins a cell and an observation.
struct Graph {
    size_t rows, length, edges, observations;
    const cfloat* gains;
    const int32_t* targets;
    // If null, gains and targets are [edges][length] and there is one row. Otherwise all three are
    // [rows][edges], and each edge shifts a whole row cyclically: its cell 0 goes to the target, in
    // a row of observations as long. Where `late`, cell k is also turned by -k / length cycles.
    const bool* late;
};

struct Messages {
    static constexpr size_t kTile = 16;  // cells in the widest vector
    static size_t size(const Graph& g) {
        return g.rows * ((g.length + kTile - 1) / kTile * kTile) * g.edges * 3;
    }
    float* of_cells;   // [size]: the mean and variance along each edge, in the kernel's own order
    cfloat* residual;  // [observations]: what was received, less what the messages expect
    float* variance;   // [observations]: of that expectation
};

// What all its observations say of each cell: a Gaussian, in the form that adds up.
struct Evidence {
    cfloat* weighted_mean;  // the mean times the precision
    float* precision;
};

// Writes the evidence of the present messages, and replaces the share `damping` of them. Cells that
// are not `unknown` are 0. Returns how many others have a point of probability `sure` or more.
size_t pass_messages(const Graph& graph, const Alphabet& alphabet, const cfloat* received,
                     const bool* unknown, float noise_var, float damping, float sure,
                     const Messages& messages, const Evidence& evidence);

// Rows of `length` cells, each sent as `length` samples that are heard along several branches.
struct Rake {
    size_t rows, branches, length;
    const cfloat* gains;      // [rows][branches][length]
    const int32_t* targets;   // likewise: where in the residual each sample is heard
    const float* powers;      // [rows][length]: by which the sum of the branches is divided
    const cfloat* to_time;    // [cell][sample], unitary
    const cfloat* from_time;  // [sample][cell]
    const bool* unknown;      // [rows][length]; the other cells are 0
};

// For each row in turn: combines its branches into `combined`, feeds back the share `weight` of the
// nearest points and the rest as it is, and updates `samples` and `residual` to match.
void sweep_rake(const Rake& rake, const Alphabet& alphabet, float weight, cfloat* samples,
                cfloat* residual, cfloat* combined);

}  // namespace gr::otfs
