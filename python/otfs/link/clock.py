# SPDX-License-Identifier: GPL-3.0-or-later
"""The radio's time at each sample of a stream, and where samples went missing."""

import math
from collections import deque
from typing import NamedTuple

from ..dsp.pulse import SAMPLES_PER_CHIP
from .layout import BurstLayout
from .settings import Link

Time = tuple[int, float]  # whole and fractional seconds, as in UHD's tags

_ROUNDING = 2.5  # samples by which decimators and resamplers can move two tags apart
_SAME_TIME = 1e-3  # samples


def later(time: Time, seconds: float) -> Time:
    """`time` plus `seconds`, not before zero."""
    whole = math.floor(time[1] + seconds)
    return (time[0] + whole, time[1] + seconds - whole) if time[0] + whole >= 0 else (0, 0.0)


def seconds_between(start: Time, end: Time) -> float:
    """`end` less `start`."""
    return end[0] - start[0] + (end[1] - start[1])


class BurstTiming(NamedTuple):
    """Where a burst lay in time."""

    slot: float  # burst lengths since the stream began, with the samples that were lost
    timed: bool  # whether the stream has time tags, so that lost samples are known
    after_gap: bool  # whether samples were lost since the burst before
    cut: bool  # or within this one
    breaks: int = 0  # gaps of unknown length so far: slots on either side of one do not compare


class _Mark(NamedTuple):
    offset: int
    time: Time
    lost: int  # samples, since the stream began
    breaks: int

    def follows_gap(self, earlier: "_Mark") -> bool:
        return self.lost > earlier.lost or self.breaks > earlier.breaks


class StreamClock:
    """One thread may `mark` while another asks, in the stream's order, about earlier samples.

    Args:
        sample_rate: of the stream, in whose samples all offsets are.
        burst_len: samples from one burst to the next, when they are back to back.
        signal_len: those of them before the silence at a burst's end.
    """

    def __init__(self, sample_rate: float, burst_len: float, signal_len: float) -> None:
        self._rate, self._burst_len, self._signal_len = sample_rate, burst_len, signal_len
        self._current = self._newest = _Mark(0, (0, 0.0), 0, 0)
        self._coming: deque[_Mark] = deque(maxlen=4096)
        self._timed = False

    @property
    def lost(self) -> int:
        """Samples lost since the stream began."""
        return self._newest.lost

    def set_rate(self, sample_rate: float) -> None:
        """Give the radio's exact rate: over hours, even parts in a billion would pass for gaps."""
        self._rate = sample_rate

    def interrupt(self, offset: int) -> None:
        """Note that any number of samples, or none, may be missing before this one."""
        last = self._newest
        self._add(_Mark(offset, self._time_at(offset, last), last.lost, last.breaks + 1))

    def mark(self, offset: int, time: Time) -> int:
        """Note the time of a sample. Return how many samples were lost just before it."""
        last, lost = self._newest, 0
        if self._timed:
            elapsed = time[0] - last.time[0] + (time[1] - last.time[1])
            jump = elapsed * self._rate - (offset - last.offset)
            if abs(jump) < _SAME_TIME:
                return 0
            lost = round(jump) if jump > _ROUNDING else 0
        self._timed = True
        self._add(_Mark(offset, time, last.lost + lost, last.breaks))
        return lost

    def locate(self, offset: float) -> tuple[Time, BurstTiming]:
        """The radio's time and the place of the next burst, which begins at `offset`."""
        before, start = self._current, self._advance(offset + 1)
        end = self._advance(offset + self._signal_len)
        slot = (offset + start.lost) / self._burst_len
        gaps = start.follows_gap(before), end.follows_gap(start)
        return self._time_at(offset, start), BurstTiming(slot, self._timed, *gaps, start.breaks)

    def _add(self, mark: _Mark) -> None:
        self._newest = mark
        self._coming.append(mark)

    def _time_at(self, offset: float, mark: _Mark) -> Time:
        return later(mark.time, (offset - mark.offset) / self._rate)

    def _advance(self, offset: float) -> _Mark:
        while self._coming and self._coming[0].offset <= offset:
            self._current = self._coming.popleft()
        return self._current


def clock_of(link: Link, layout: BurstLayout, sample_rate: float) -> StreamClock:
    """The clock of a stream that carries bursts of `link` at `sample_rate`."""
    step, silence = sample_rate / link.sample_rate, SAMPLES_PER_CHIP * layout.silence
    return StreamClock(sample_rate, step * layout.burst_len, step * (layout.burst_len - silence))
