# SPDX-License-Identifier: GPL-3.0-or-later
"""Following a plan from marker to marker, and cutting its frames out of the stream."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..dsp.pulse import SAMPLES_PER_CHIP
from ..link.layout import CHIRP_LEN, Layout
from .history import History
from .markers import MOST_IN_A_ROW, Marker, MarkerKind, markers_in_a_row
from .placing import DRIFT, OVERRUN, UNHEARD, Evidence, Gap, place_frames
from .plan import MAX_LINKS, Plan, PlannedFrame, frames_in_a_train

MISSED = "missed"  # the receiver listened, and did not find the frame
_MOST_LOST_TRAINS = 256  # that are put down to overruns, beside those whose samples a radio reports
_MOST_NOTED = 4096


class CapturedFrames(NamedTuple):
    """Test frames, and for each where in the stream it began, or else what became of it."""

    frames: list[PlannedFrame]
    places: list[float | str]
    offset: int = 0  # of the samples that come with it


class StreamMemory:
    """What is remembered of a stream, whether or not its plan is known yet."""

    def __init__(self, layout: Layout) -> None:
        longest = max(frames_in_a_train(layout), MAX_LINKS) + 2 * MOST_IN_A_ROW
        self.history = History(3 * longest * layout.burst_len)
        self.preambles: deque[float] = deque(maxlen=_MOST_NOTED)
        self.gaps: deque[Gap] = deque(maxlen=_MOST_NOTED)


@dataclass
class _Open:
    train: int
    start: float  # of its first test frame
    history: History | None = None  # kept once the frames have passed, since the end may be late


def jitter_of(layout: Layout) -> int:
    """The samples by which a preamble may seem to move: a wrong offset looks like a delay."""
    return SAMPLES_PER_CHIP * (layout.silence + CHIRP_LEN // 2)


class PlanTracker:
    """Gives `on_capture` every test frame from the first marker heard to the last, with samples."""

    def __init__(
        self,
        plan: Plan,
        stream: StreamMemory,
        on_capture: Callable[[np.ndarray, CapturedFrames], None],
    ) -> None:
        self._plan, self._stream, self._on_capture = plan, stream, on_capture
        self._layout = plan.link.layout
        self._open: _Open | None = None
        self._after = -math.inf  # the end of the last marker
        self.next_train: int | None = None
        self.has_ended = False
        self._may_lose = float(_MOST_LOST_TRAINS)  # so that a false marker cannot fill the log

    def take(self, offset: float, marker: Marker) -> None:
        """Take a marker of this run, which began at `offset`."""
        kind, train, length = marker.kind, marker.train, self._layout.burst_len
        row, is_of_train = (
            markers_in_a_row(marker.pieces),
            kind in (MarkerKind.OPENING, MarkerKind.CLOSING),
        )
        is_outside = train > self._plan.trains - is_of_train or (
            is_of_train and marker.place >= row
        )
        if self.has_ended or is_outside:
            return
        if kind == MarkerKind.START:
            self.next_train = self.next_train or 0
        elif train >= (self._open.train if self._open else self.next_train or 0):
            if self._open and (train > self._open.train or kind == MarkerKind.END):
                self._close(self._open.train, None, offset)
            if not self._open:
                self._skip_to(train, offset)
            if kind == MarkerKind.OPENING:
                self._open = _Open(train, offset + (row - marker.place) * length)
            elif kind == MarkerKind.CLOSING:
                span = self._lengths(self._plan.train(train)).sum()
                self._close(train, offset - marker.place * length - span, offset)
            self.has_ended = kind == MarkerKind.END
        self._after = offset + length

    def watch(self) -> None:
        """Call after each chunk of the stream."""
        history, begun = self._stream.history, self._open
        if begun and not begun.history:
            span = self._lengths(self._plan.train(begun.train)).sum()
            if history.end > begun.start + span + self._layout.burst_len:
                begun.history = history.frozen()

    def close(self) -> None:
        """For a stream that has ended."""
        if self._open:
            self._close(self._open.train, None, math.inf)

    def _lengths(self, frames: list[PlannedFrame]) -> np.ndarray:
        return np.array([self._plan.layout_of(sent.signal).burst_len for sent in frames], float)

    def _skip_to(self, train: int, offset: float) -> None:
        """Trains of which no marker was heard were too weak, if their samples are all there."""
        skipped = range(train if self.next_train is None else self.next_train, train)
        self.next_train = train
        if not skipped:
            return
        room = (offset - self._after) * (1 + DRIFT)
        spans = itertools.accumulate(self._lengths(self._plan.train(i)).sum() for i in skipped)
        lost = sum(count for place, count in self._stream.gaps if self._after < place < offset)
        cause = OVERRUN if lost or any(span > room for span in spans) else MISSED
        if cause == OVERRUN:
            self._may_lose += min(lost / self._layout.burst_len, len(skipped), _MOST_NOTED)
            if len(skipped) > self._may_lose:
                return
            self._may_lose -= len(skipped)
        for frames in map(self._plan.train, skipped):
            self._on_capture(
                np.zeros((1, 0), np.complex64), CapturedFrames(frames, [cause] * len(frames))
            )

    def _close(self, train: int, by_closing: float | None, before: float) -> None:
        stream, begun, layout = self._stream, self._open, self._layout
        self._open, self.next_train = None, train + 1
        frames = self._plan.train(train)
        lengths, preambles = self._lengths(frames), np.array(stream.preambles)
        by_opening = begun.start if begun else None
        heard = Evidence(by_opening, by_closing, self._after, before, preambles, [*stream.gaps])
        slack = SAMPLES_PER_CHIP * (layout.taps + 8)
        places = place_frames(lengths, heard, slack, jitter_of(layout))
        histories = [begun.history, stream.history] if begun and begun.history else [stream.history]

        def source(frame: int) -> History | str:
            if isinstance(start := places[frame], str):
                return start
            end = start + lengths[frame] - SAMPLES_PER_CHIP * layout.silence
            return next((h for h in histories if h.start <= start + 1 and end <= h.end), UNHEARD)

        for held, group in itertools.groupby(range(len(frames)), source):
            run = list(group)
            self._give(held, [frames[i] for i in run], [places[i] for i in run], lengths[run[-1]])

    def _give(
        self,
        held: History | str,
        frames: list[PlannedFrame],
        places: list[float | str],
        last_len: float,
    ) -> None:
        if isinstance(held, str):
            self._on_capture(
                np.zeros((1, 0), np.complex64), CapturedFrames(frames, [held] * len(frames))
            )
            return
        margin = self._layout.burst_len + jitter_of(self._layout)  # a marker shows the offset
        start, stop = float(places[0]) - margin, float(places[-1]) + last_len + margin / 2
        offset, samples = held.cut(round(start), round(stop))
        self._on_capture(samples, CapturedFrames(frames, places, offset))
