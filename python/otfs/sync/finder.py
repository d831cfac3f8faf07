# SPDX-License-Identifier: GPL-3.0-or-later
"""The front end of every receiver: a radio's stream in, bursts out. It knows only the preamble."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..dsp.resample import Resampler
from ..link.clock import Time, clock_of
from ..link.layout import BurstLayout
from ..link.settings import Link
from .preamble import Burst
from .search import Search

OnFault = Callable[[str, str, int], None]  # takes a counter's name, a message, and its rise
_CHUNK = 2**18


class Searched(NamedTuple):
    """A piece of the stream, (antennas, T), and the bursts that it completed."""

    samples: np.ndarray  # as the radio gave them
    resampled: np.ndarray  # at the link's rate
    bursts: list[Burst]


class BurstFinder:
    """Brings a stream to the link's rate, searches it, and keeps the radio's time.

    Args:
        link, layout: the bursts' rate and geometry.
        sample_rate: of the stream, if it is not the link's.
        antennas, suppress_interference: as for `otfs.receiver`.

    Attributes:
        step: the stream's samples for each of the link's.
        pushed, searched: the samples so far, at the stream's rate and at the link's.
    """

    def __init__(
        self,
        link: Link,
        layout: BurstLayout,
        sample_rate: float | None = None,
        antennas: int = 1,
        suppress_interference: bool = True,
    ) -> None:
        rate = sample_rate or link.sample_rate
        rates = rate, link.sample_rate, link.occupied_hz
        self._resamplers = [Resampler(*rates) for _ in range(antennas)]
        self.step = float(self._resamplers[0].step)
        self.search = Search(layout, suppress_interference, antennas)
        self.clock = clock_of(link, layout, rate)
        self.pushed = self.searched = 0

    def set_time(self, offset: int, time: Time, counters: Counter[str], on_fault: OnFault) -> int:
        """Give the radio's time of a sample to come. Counts and returns those lost before it."""
        if lost := self.clock.mark(offset, time):
            counters["samples_lost"] += lost
            counters["gaps"] += 1
            advice = "lower the sample rate, or give the computer less else to do"
            on_fault("gaps", f"overrun: {lost} samples were lost; {advice}", 1)
        return lost

    def push(self, samples: np.ndarray) -> Iterator[Searched]:
        """Take the next complex64 samples, (T,) or (antennas, T), a piece at a time."""
        samples, length = np.atleast_2d(samples), int(_CHUNK * min(self.step, 1))
        for start in range(0, samples.shape[1], length):
            piece = resampled = samples[:, start : start + length]
            if self.step != 1:
                rows = zip(self._resamplers, piece, strict=True)
                resampled = np.stack([resampler.push(row) for resampler, row in rows])
            self.pushed += piece.shape[1]
            yield self._searched(piece, resampled)

    def finish(self) -> Searched:
        """For a stream that has ended: the bursts that have begun, filled up with zeros."""
        rest = np.stack([resampler.flush() for resampler in self._resamplers])
        last = self._searched(rest[:, :0], rest)
        last.bursts.extend(self.search.peek())
        self.search.forget(self.search.unfinished)
        return last

    def _searched(self, samples: np.ndarray, resampled: np.ndarray) -> Searched:
        self.searched += resampled.shape[1]
        return Searched(samples, resampled, self.search.push(resampled))
