# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames delivered beside each interferer, and what suppression costs when there is none."""

import argparse
import time

import numpy as np
from gnuradio import otfs
from gnuradio.otfs.cli.benchmarks.link import faded_frames
from support import air, trials

PRESETS = {name: otfs.Link.preset(name) for name in ("default", "b200")}


def delivered(link, mcs, medium, snr_db, frames):
    """With suppression, and without."""
    return [
        len(trials.through(link, mcs, medium, snr_db, frames, suppress_interference=on)[0])
        for on in (True, False)
    ]


def time_ratio(link):
    """Processor time with suppression over that without: the best of 15 runs of each, in turn."""
    samples, best = faded_frames(link), {True: np.inf, False: np.inf}
    for on in 15 * [True, False]:
        began = time.process_time()
        otfs.receive(link, samples, threads=1, suppress_interference=on)
        best[on] = min(best[on], time.process_time() - began)
    return best[True] / best[False]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=500, help="at each point")
    frames = parser.parse_args().frames
    for preset, link in PRESETS.items():
        for name, (mcs, snr_db, make) in trials.INTERFERERS.items():
            print(
                preset, name, delivered(link, mcs, trials.adding(make), snr_db, frames), flush=True
            )

        def fading(rng, samples, rate=link.sample_rate):
            return air.eva(rng, samples, rate)

        print(preset, "none, EVA at 5 dB", delivered(link, "qpsk-1/2", fading, 5, frames))
        print(preset, f"time with it over time without: {time_ratio(link):.3f}", flush=True)
