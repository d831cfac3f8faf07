"""The radio's time at each sample of a stream, and where samples went missing."""

import math
from collections import deque
from typing import NamedTuple

Time = tuple[int, float]  # whole and fractional seconds, as in UHD's tags


def later(time: Time, seconds: float) -> Time:
    """`time` plus `seconds`, not before zero."""
    whole = math.floor(time[1] + seconds)
    return (time[0] + whole, time[1] + seconds - whole) if time[0] + whole >= 0 else (0, 0.0)


class _Mark(NamedTuple):
    offset: int
    time: Time
    after_gap: bool


class StreamClock:
    """One thread may `mark` while another asks, in the stream's order, about earlier samples."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._current = _Mark(0, (0, 0.0), False)
        self._coming: deque[_Mark] = deque(maxlen=4096)
        self._newest: _Mark | None = None

    def mark(self, offset: int, time: Time) -> int:
        """Note the time of a sample. Return how many samples were lost just before it."""
        lost = 0
        if last := self._newest:
            elapsed = time[0] - last.time[0] + (time[1] - last.time[1])
            lost = max(0, round(elapsed * self._rate) - (offset - last.offset))
        self._newest = _Mark(offset, time, lost > 0)
        self._coming.append(self._newest)
        return lost

    def advance(self, offset: float) -> bool:
        """Move on to a sample. Return whether samples were lost on the way."""
        gap = False
        while self._coming and self._coming[0].offset <= offset:
            self._current = self._coming.popleft()
            gap |= self._current.after_gap
        return gap

    def time_at(self, offset: float) -> Time:
        """The time of a sample near the one last advanced to."""
        return later(self._current.time, (offset - self._current.offset) / self._rate)
