# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a receive stream that has died from one that is only slow."""

import time
from collections.abc import Callable

LEAST_DEAD_S = 2.0  # without a sample: a radio may take a moment to start
_RESUME_S = 0.3  # for the samples to flow again after this process was held up
_POLL_S = 0.005


class Stopwatch:
    """The time since a count last rose."""

    def __init__(self) -> None:
        self._count, self._rose_at = 0, time.monotonic()

    def still_for_s(self, count: int) -> float:
        """Take the count as it is now."""
        if count > self._count:
            self._count, self._rose_at = count, time.monotonic()
        return time.monotonic() - self._rose_at


class StreamWatch:
    """`samples` returns how many a running radio has delivered."""

    def __init__(self, samples: Callable[[], int], sample_rate: float) -> None:
        self._samples, self._rate, self._stopwatch = samples, sample_rate, Stopwatch()

    def still_for_s(self) -> float:
        """The time since samples were last seen to come."""
        return self._stopwatch.still_for_s(self._samples())

    def fault(self) -> str:
        """Wait for one more sample, and return "". If none comes, return what to tell the user."""
        count = self._samples()
        deadline = time.monotonic() + max(LEAST_DEAD_S - self.still_for_s(), _RESUME_S)
        while self._samples() == count:
            if time.monotonic() > deadline:
                return (
                    f"the radio stopped delivering samples after {count / self._rate:.3g} s: check "
                    "its USB or Ethernet cable and power, and that no other program has taken it"
                )
            time.sleep(_POLL_S)
        return ""
