# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the markers in a stream, and from them the plan."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ..diagnosis.monitor import CauseMonitor
from ..diagnosis.rules import Cause
from ..dsp.rows import loudest_row
from ..link.settings import Link
from ..reception.batch import FrameResult
from ..reception.bursts import first_pass, prepare, receive_bursts
from ..reception.decoder import FrameDecoder
from ..sync.body import likeliest_hypotheses
from ..sync.finder import BurstFinder
from ..sync.level import ADVICE, LevelWatch
from ..sync.preamble import Burst
from .announcement import MAX_BYTES
from .cables import CableCheck
from .markers import MAX_PIECES, Gatherer, Marker, MarkerKind, marker_format
from .means import Mean
from .plan import Plan
from .tracker import CapturedFrames, PlanTracker, StreamMemory


class Scanner:
    """Follows the first run whose whole plan it hears. Positions are at the link's rate.

    Args:
        link: with the usual waveform, in which markers are sent.
        sample_rate, antennas: of the stream.
        on_plan: takes the packed plan and its run, and returns the `Plan`; None to pass it over.
        on_capture: as for `PlanTracker`.

    Attributes:
        radio_snr: of the markers at the top gain, to which nothing is added: the radios' own.
            It is that of the weakest antenna that the plan uses.
        heard_at: where in the stream the latest marker of the run began.
    """

    def __init__(
        self,
        link: Link,
        sample_rate: float,
        on_plan: Callable[[bytes, int], Plan | None],
        on_capture: Callable[[np.ndarray, CapturedFrames], None],
        antennas: int,
    ) -> None:
        layout = self._layout = link.layout
        self._on_plan, self._on_capture = on_plan, on_capture
        self._marker_mcs, _ = marker_format(layout)
        self.finder = BurstFinder(link, layout, sample_rate, antennas)
        self._gatherer = Gatherer(MAX_BYTES)
        self._decoder, self._glance = FrameDecoder(layout), FrameDecoder(layout, "mmse")
        self._early: deque[tuple[float, Marker]] = deque(maxlen=2 * MAX_PIECES)
        self._monitor = CauseMonitor(link, self._decoder)
        self._level = LevelWatch(round(link.sample_rate))
        self._run: int | None = None
        self.stream = StreamMemory(layout)
        self.tracker: PlanTracker | None = None
        self.cables = CableCheck()
        self.radio_snr, self.heard_at = Mean(), 0.0
        self.markers = self.packets = self.other_runs = 0
        prepare(layout, self._decoder.estimator)

    def push(self, samples: np.ndarray) -> None:
        """Take the next samples, (antennas, T)."""
        for piece in self.finder.push(samples):
            self.stream.history.push(piece.resampled)
            if not self.tracker:
                self._level.watch_stream(loudest := loudest_row(piece.resampled))
                self._monitor.watch_stream(loudest)
            self._look_at(piece.bursts)
            if self.tracker:
                self.tracker.watch()

    def close(self) -> None:
        """For a stream that has ended."""
        self._look_at(self.finder.finish().bursts)
        if self.tracker:
            self.tracker.close()

    def finding(self) -> Cause:
        """What is wrong with the radios, going by the markers."""
        level = self._level.verdict(final=True)
        found = self._monitor.overall(any_lost=not self.tracker)
        if level == "clipping" or (level == "low" and not self.tracker):
            return Cause(level, ADVICE[level])
        return found

    def _look_at(self, bursts: list[Burst]) -> None:
        """Of antennas that are out of step, the first gives the time: every point has that one."""
        firsts = (b for b in bursts if not any(a < min(b.antennas) for a in b.out_of_step))
        bursts = [burst for burst in firsts if burst.alignment]
        for burst, may_be_marker in zip(bursts, self._may_be_markers(bursts), strict=True):
            [heard] = receive_bursts(self._decoder, [burst]) if may_be_marker else [None]
            payload = heard and heard.payload
            marker = Marker.unpack(payload) if payload else None
            if heard and marker and marker.kind == MarkerKind.PROBE:
                if self._is_at_top_gain(marker) and marker.place < self._plan.outputs:
                    self.cables.add(marker.place, heard)
                continue
            if heard and (marker or not self.tracker):
                self._level.watch_frame(heard.level, self._layout.burst_len)
                self._monitor.watch_frame(heard)
            if heard and marker:
                self._take(heard, marker)
            elif burst.trained and burst.alignment:
                self.packets += payload is not None
                self.stream.preambles.append(burst.offset + burst.alignment.start)

    def _may_be_markers(self, bursts: list[Burst]) -> list[bool]:
        """Once the plan is known, a burst is only worth the full effort if its header is right."""
        if not self.tracker:
            return [True] * len(bursts)
        with np.errstate(all="ignore"):
            glances = first_pass(self._glance, likeliest_hypotheses(self._layout, bursts))
        return [bool(each.header and each.header.mcs == self._marker_mcs) for each in glances]

    def _is_at_top_gain(self, marker: Marker) -> bool:
        """False for one of another run."""
        if marker.run != self._run:
            return False
        return self._plan.round[marker.train % len(self._plan.round)][0] == self._plan.gains[0]

    def _take(self, heard: FrameResult, marker: Marker) -> None:
        self.markers += 1
        self._early.append((heard.offset, marker))
        if not self.tracker:
            packed = self._gatherer.take(marker)
            if packed is None or (plan := self._on_plan(packed, marker.run)) is None:
                return
            self._run, self._plan = marker.run, plan
            self.tracker = PlanTracker(plan, self.stream, self._on_capture)
        if marker.run != self._run:
            self.other_runs += 1
        elif self._is_at_top_gain(marker):
            snrs = heard.antenna_snrs
            self.radio_snr.add(min(snrs[: self._plan.antennas]) if len(snrs) > 1 else heard.snr)
        while self._early:
            offset, each = self._early.popleft()
            if each.run == self._run:
                self.heard_at = offset
                self.tracker.take(offset, each)
