# SPDX-License-Identifier: GPL-3.0-or-later
"""What the iterative detectors cost beside MMSE, alone and in the simulator."""

import functools
import time
from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from ...channels.model import apply_channel
from ...channels.paths import Paths
from ...channels.profiles import fading_paths
from ...dsp.constellation import points
from ...dsp.grid import Grid
from ...dsp.modem import demodulate, modulate
from ...experiment.sweep import simulate
from ...modem import equalize
from .timing import Row, best_seconds

_FRAMES = 4
_MCS, _THRESHOLD_DB = "16qam-1/2", 11  # where about half the frames need turbo rounds


def frame_times(budget_s: float) -> Iterator[Row]:
    """CPU time of `equalize` on the default grid, through EVA at 500 km/h and 4 GHz."""
    grid, rng = Grid(), np.random.default_rng(0)
    paths = fading_paths("eva", 7.68e6, 500, 4e9, seed=1)
    for constellation, snr_db in (("qpsk", 13), ("16qam", 20)):
        noise_var = 10 ** (-snr_db / 10)
        sent = modulate(grid, rng.choice(points(constellation), (_FRAMES, grid.cells)))
        # Each frame goes through the channel from t = 0, where `equalize` takes it to start.
        frames = [demodulate(grid, apply_channel(each, paths, noise_var, rng)) for each in sent]
        calls: dict[str, Callable[[], object]] = {
            method: functools.partial(_equalize, frames, paths, method, noise_var, alphabet)
            for method, alphabet in (("mmse", None), ("ep", constellation))
        }
        with threadpool_limits(1):
            seconds = best_seconds(calls, budget_s, time.process_time)
        mmse, ep = (1e3 * seconds[method] / _FRAMES for method in calls)
        yield Row(f"mmse, {constellation} at {snr_db} dB", mmse, "ms a frame")
        yield Row(f"ep, {constellation} at {snr_db} dB", ep, "ms a frame", "mmse", mmse)


def _equalize(
    frames: list[np.ndarray], paths: Paths, method: str, noise_var: float, alphabet: str | None
) -> None:
    for frame in frames:
        equalize(Grid(), frame, paths, method, noise_var, constellation=alphabet)


def simulator(budget_s: float) -> Iterator[Row]:
    """`gr_otfs ber` with one worker and otherwise its defaults, near the turbo threshold."""
    for detector in ("mmse", "turbo"):
        run = functools.partial(simulate, mcs=_MCS, snr=_THRESHOLD_DB, detector=detector, workers=1)
        run(frames=1)
        start = time.process_time()
        [point] = run(frames=int(150 * budget_s) + 1)["points"]
        seconds, name = time.process_time() - start, f"{detector}, {_MCS} at {_THRESHOLD_DB} dB"
        yield Row(name, point["frames"] / seconds, "frames/CPU s")
        yield Row(f"{name}, lost", 100 * point["frame_errors"] / point["frames"], "%")
