# SPDX-License-Identifier: GPL-3.0-or-later
"""The bit error rates of examples/sweeps/raviteja.yaml, estimated from a part of its frames.

A few deep fades make most errors. So the frames are sorted by their channel's power and cut into
groups, small at the weak end, and the middle frame of each group stands for it.
"""

import argparse

import numpy as np
from gnuradio import otfs
from gnuradio.otfs.experiment.propagation import Draws
from gnuradio.otfs.experiment.sweep import Sweep
from gnuradio.otfs.experiment.trial import score_frames
from support.oracle import ROOT

FILE = ROOT / "examples" / "sweeps" / "raviteja.yaml"
OUR_BEST = {"estimator": "paths", "detector": "ep", "csi": "estimated", "pilot_snr": 40, "snr": 15}


def groups_of(settings, count):
    """The number of the frame that stands for each group, and the group's share of all frames."""
    channels = (
        settings.draw_paths(settings.speed[0], Draws.of(settings.seed, number).channel)
        for number in range(settings.frames)
    )
    order = np.argsort([np.sum(abs(paths.gains) ** 2) for paths in channels])
    edges = np.unique(np.rint(np.geomspace(1, settings.frames + 1, count)).astype(int) - 1)
    return order[(edges[:-1] + edges[1:]) // 2].tolist(), np.diff(edges) / settings.frames


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=40, help="at most")
    count = parser.parse_args().groups
    for changes in ({}, OUR_BEST):
        settings = Sweep(str(FILE), changes, []).results.settings
        numbers, shares = groups_of(settings, count)
        for point in settings.points:
            frames = (range(number, number + 1) for number in numbers)
            scores = [score_frames(settings, point, each, otfs.__version__)[0] for each in frames]
            rate = shares @ [score.bit_errors / score.bits for score in scores]
            print(
                f"{point.snr_db} dB, {point.detector}, {point.csi}, pilot {point.pilot_snr_db}: "
                f"{rate:.2e} from {len(scores)} frames",
                flush=True,
            )
