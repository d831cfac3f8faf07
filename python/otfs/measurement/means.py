# SPDX-License-Identifier: GPL-3.0-or-later
"""The mean of a measure over frames, and how far it can be trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.special import stdtrit

from ..experiment.counts import CONFIDENCE


@dataclass
class Mean:
    """Welford's running sums."""

    count: int = 0
    value: float = 0.0
    squares: float = 0.0  # of the deviations

    def add(self, value: float) -> None:
        """Take the next value, unless it is not finite."""
        if math.isfinite(value):
            self.count += 1
            step = value - self.value
            self.value += step / self.count
            self.squares += step * (value - self.value)

    def fields(self, name: str, shown: Callable[[float], float] = float) -> dict[str, float | None]:
        """The mean as `name`, and Student's interval as `name_low` and `name_high`."""
        count, low, high = self.count, None, None
        if count > 1:
            reach = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * math.sqrt(
                self.squares / (count - 1) / count
            )
            low, high = shown(max(self.value - reach, 0)), shown(self.value + reach)
        return {
            name: shown(self.value) if count else None,
            f"{name}_low": low,
            f"{name}_high": high,
        }


def decibels(power: float) -> float:
    """Of a power ratio, from -100 up."""
    return 10 * math.log10(max(power, 1e-10))
