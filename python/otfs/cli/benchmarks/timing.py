"""Timing things side by side, and the form of a result."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...common.interrupts import stop_requested
from ...dsp.grid import Grid


@dataclass(frozen=True)
class Row:
    """One measurement, with the baseline from the same run if it has one."""

    name: str
    value: float
    unit: str
    baseline: str | None = None
    baseline_value: float | None = None
    target: float | None = None  # for the ratio
    limit: float | None = None  # for the value

    @property
    def ratio(self) -> float | None:
        """The value over its baseline."""
        return self.value / self.baseline_value if self.baseline_value else None


def label(grid: Grid) -> str:
    """Such as "512x16"."""
    return f"{grid.delay_bins}x{grid.doppler_bins}"


def best_seconds(calls: dict[str, Callable[[], object]], budget_s: float) -> dict[str, float]:
    """The time of each call at its best, from short bursts taken in turn for about `budget_s`."""
    repeats = {}
    for name, call in calls.items():
        call()
        repeats[name] = math.ceil(2e-3 / _seconds(call, 1))
    best = dict.fromkeys(calls, math.inf)
    deadline = time.perf_counter() + budget_s
    while True:
        for name, call in calls.items():
            best[name] = min(best[name], _seconds(call, repeats[name]))
        if time.perf_counter() > deadline:
            return best


def run_seconds(top: Any) -> float:
    """How long a flowgraph takes to run to its end."""
    seconds = _seconds(top.run, 1)
    if stop_requested():  # `run` swallows the interrupt
        raise KeyboardInterrupt
    return seconds


def _seconds(call: Callable[[], object], repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats
