# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing things side by side, and the form of a result."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr

from ...common.interrupts import stop_requested
from ...dsp.grid import Grid

Clock = Callable[[], float]


@dataclass(frozen=True)
class Row:
    """One measurement, with the baseline from the same run if it has one."""

    name: str
    value: float
    unit: str
    baseline: str | None = None
    baseline_value: float | None = None

    @property
    def ratio(self) -> float | None:
        """The value over its baseline."""
        return self.value / self.baseline_value if self.baseline_value else None


class Speed(NamedTuple):
    """Millions of items in a second: on the clock, and of CPU time summed over all threads."""

    wall: float
    cpu: float


class Elapsed(NamedTuple):
    """Seconds on the clock, and of CPU time summed over all threads."""

    wall_s: float
    cpu_s: float

    def speed(self, items: float) -> Speed:
        """Of work on so many items."""
        return Speed(items / self.wall_s / 1e6, items / self.cpu_s / 1e6)


def fastest(speeds: Iterable[Speed]) -> Speed:
    """The best by each measure."""
    return Speed(*map(max, zip(*speeds, strict=True)))


def speed_rows(
    name: str, items: str, ours: Speed, baseline: str | None = None, theirs: Speed | None = None
) -> Iterator[Row]:
    """A row for each measure."""
    yield Row(name, ours.wall, f"M{items}/s", baseline, theirs.wall if theirs else None)
    yield Row(name, ours.cpu, f"M{items}/CPU s", baseline, theirs.cpu if theirs else None)


def label(grid: Grid) -> str:
    """Such as "512x16"."""
    return f"{grid.delay_bins}x{grid.doppler_bins}"


def best_seconds(
    calls: dict[str, Callable[[], object]], budget_s: float, clock: Clock = time.perf_counter
) -> dict[str, float]:
    """The time of each call at its best, from short bursts taken in turn for about `budget_s`."""
    repeats = {}
    for name, call in calls.items():
        call()
        repeats[name] = math.ceil(2e-3 / _seconds(call, 1))
    best = dict.fromkeys(calls, math.inf)
    deadline = time.perf_counter() + budget_s
    while True:
        for name, call in calls.items():
            best[name] = min(best[name], _seconds(call, repeats[name], clock))
        if time.perf_counter() > deadline:
            return best


def repeating(samples: np.ndarray, count: int) -> tuple[gr.sync_block, gr.sync_block]:
    """A chain that gives `count` samples from a loop."""
    source = blocks.vector_source_c(samples, True)
    source.set_min_output_buffer(0, 2**17)
    return source, blocks.head(gr.sizeof_gr_complex, count)


def run_timed(top: Any) -> Elapsed:
    """How long a flowgraph takes to run to its end."""
    cpu_start = time.process_time()
    elapsed = Elapsed(_seconds(top.run, 1), time.process_time() - cpu_start)
    if stop_requested():  # `run` swallows the interrupt
        raise KeyboardInterrupt
    return elapsed


def _seconds(call: Callable[[], object], repeats: int, clock: Clock = time.perf_counter) -> float:
    start = clock()
    for _ in range(repeats):
        call()
    return (clock() - start) / repeats
