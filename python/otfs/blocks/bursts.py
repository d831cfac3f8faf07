# SPDX-License-Identifier: GPL-3.0-or-later
"""The queue of packets, and where their bursts begin and end."""

import math
from collections import deque
from time import monotonic
from typing import Any, NamedTuple

import pmt

from ..link.framing import Frame, payload_capacity
from ..link.packets import Splitter, frame_count
from ..link.settings import Link
from .burst_times import BurstTimer
from .pacing import AirClock
from .requests import Request, acts_at_once

GATHER_S = 0.05  # a joined burst starts with this much in hand, or after this long
MARGIN_S = 0.025  # and is ended while the radio still has this much to send
SETTLE_S = 0.01  # from the end of a burst to retuning for the next
LONGEST_TIMED_S = 0.25  # an underflow makes the rest of a timed burst late, so these are short


class Slot(NamedTuple):
    """A frame, and its place in a burst."""

    frame: Frame
    opening: dict[str, Any] | None  # in a burst's first frame: the tags for the radio
    packet_frames: int
    closes: bool


class _Waiting(NamedTuple):
    request: Request
    frames: int
    since: float
    retunes: bool  # whether the sink changes a setting as soon as it reaches this packet
    opens: bool  # whether it must start a burst


class BurstQueue:
    """Packets go in and frames come out.

    With `joins`, packets with `more` share a burst. A radio that runs dry inside a burst loses
    what comes next, so the last frame in hand is kept back until it is known to have a successor,
    or until the radio needs it; then it ends the burst. A `timer` gives each burst a time.

    Attributes:
        lead_in_s: the air time of the zeros before each burst.
    """

    def __init__(
        self, link: Link, joins: bool, clock: AirClock, timer: BurstTimer | None = None
    ) -> None:
        self.lead_in_s = 0.0
        self._timer, self._left_s = timer, math.inf  # of the open burst
        self._layout, self._joins, self._clock = link.layout, joins, clock
        self._frame_s = link.burst_len / link.sample_rate
        self._split = Splitter(link.layout)
        self._waiting: deque[_Waiting] = deque()
        self._frames: deque[Frame] = deque()  # what is left of the current packet
        self._packet_frames, self._more, self._open = 0, False, False
        self._opening: dict[str, Any] | None = None
        self._frequency = pmt.PMT_NIL
        self._waiting_frames = self.waiting_bytes = 0

    def __len__(self) -> int:
        """The packets that have not gone whole."""
        return len(self._waiting) + bool(self._frames)

    @property
    def waiting_s(self) -> float:
        """The air time of the packets that have not been begun."""
        return self._waiting_frames * self._frame_s

    def put(self, request: Request) -> None:
        """Queue a packet."""
        frames = frame_count(len(request.data), payload_capacity(self._layout, request.mcs))
        tags, retunes, opens = request.tags, False, False
        if tags:
            if "tx_freq" in tags:
                retunes = not pmt.equal(tags["tx_freq"], self._frequency)
                self._frequency = tags["tx_freq"]
            if "tx_command" in tags:
                retunes |= acts_at_once(tags["tx_command"])
                self._frequency = pmt.PMT_NIL
            opens = retunes or "tx_time" in tags or "tx_command" in tags
        self._waiting.append(_Waiting(request, frames, monotonic(), retunes, opens))
        self._waiting_frames += frames
        self.waiting_bytes += len(request.data)

    def take(self, most: int, ending: bool) -> list[Slot]:
        """Up to `most` frames that should go now. `ending` says that no packet will be added."""
        slots: list[Slot] = []
        while len(slots) < most and (self._frames or self._begin_packet(ending)):
            closes = len(self._frames) == 1
            if closes and self._more:
                if self._waiting:
                    closes = self._waiting[0].opens or self._left_s <= self._frame_s
                elif not ending and self._clock.lead_s > MARGIN_S:
                    break
            slots.append(Slot(self._frames.popleft(), self._opening, self._packet_frames, closes))
            self._opening, self._open = None, not closes
            self._clock.add(self._frame_s)
            if self._timer:
                self._timer.add(self._frame_s)
                self._left_s -= self._frame_s
        return slots

    def _begin_packet(self, ending: bool) -> bool:
        if not (self._waiting and (self._open or self._may_open(ending))):
            return False
        request, self._packet_frames, *_ = self._waiting.popleft()
        self._waiting_frames -= self._packet_frames
        self.waiting_bytes -= len(request.data)
        self._frames.extend(self._split(request.data, request.mcs))
        self._more = self._joins and request.more
        self._opening = None if self._open else self._timed(request.tags)
        return True

    def _timed(self, tags: dict[str, Any]) -> dict[str, Any]:
        if self._timer:
            self._left_s = math.inf if "tx_time" in tags else LONGEST_TIMED_S
            tags, wait_s = self._timer.open_burst(tags)
            self._timer.add(self.lead_in_s)
            self._clock.hold(wait_s)
        self._clock.add(self.lead_in_s)
        return tags

    def _may_open(self, ending: bool) -> bool:
        first = self._waiting[0]
        if first.retunes:  # the radio may still hold the burst before
            settle_s = 0 if "tx_time" in first.request.tags else SETTLE_S
            if self._clock.lead_s > -settle_s:
                return False
        return (
            not (self._joins and first.request.more)
            or ending
            or max(self.waiting_s, monotonic() - first.since) >= GATHER_S
            or not all(each.request.more for each in self._waiting)
        )
