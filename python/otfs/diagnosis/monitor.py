# SPDX-License-Identifier: GPL-3.0-or-later
"""The cause that a receiver names, from the frames that it has examined."""

import math
from collections import Counter, deque

import numpy as np

from ..link.settings import Link
from ..reception.batch import FrameResult
from ..reception.decoder import FrameDecoder
from .rules import NOTHING_WRONG, Cause, examine, examine_band
from .symptoms import SPECTRUM_BINS, occupied_band, spectrum_of

# Time goes by samples and also by frames, since a loopback has no samples between its packets.
_FRAME_S = 0.001
_AT_ONCE = 8  # frames that are examined in a row; after them, one in each
_EXAMINE_S = 0.1
_MEMORY_S = 1.0
_GLANCE, _GLANCE_EVERY = 2048, 2**18  # samples of a stream without bursts that are looked at
# One frame may not show these, and pass for distortion; a frame that does show them is sure.
_LOST_WEIGHTS = {"doppler": 3.0, "echo": 3.0, "offset": 3.0}
# Of frames that arrive, a few with interference are worth a word, and a few odd ones are not.
_ARRIVED_WEIGHTS = _LOST_WEIGHTS | {"none": 1.5, "interference": 6.0}


class _Findings:
    """Of either the frames that were lost or those that arrived."""

    def __init__(self, weights: dict[str, float]) -> None:
        self._weights = weights
        self._recent: deque[tuple[float, str]] = deque(maxlen=_AT_ONCE)
        self._totals: Counter[str] = Counter()
        self._latest: dict[str, Cause] = {}
        self._free_at = -math.inf

    def book(self, now: float) -> bool:
        """Take a turn, if there is one."""
        free_at = max(self._free_at, now - (_AT_ONCE - 1) * _EXAMINE_S)
        if free_at <= now:
            self._free_at = free_at + _EXAMINE_S
        return free_at <= now

    def add(self, now: float, finding: Cause) -> None:
        self._latest[finding.cause] = finding
        self._recent.append((now, finding.cause))
        self._totals[finding.cause] += 1

    def commonest(self, since: float | None = None) -> Cause | None:
        votes = self._totals.copy()
        if since is not None:
            votes = Counter(cause for at, cause in self._recent.copy() if at > since)
        winner = max(
            votes, key=lambda cause: votes[cause] * self._weights.get(cause, 1), default=""
        )
        return self._latest.get(winner)


class CauseMonitor:
    """Examines a few frames a second, and names the commonest cause.

    One thread may give it the stream, and another the frames. Any may ask.
    """

    def __init__(self, link: Link, decoder: FrameDecoder) -> None:
        self._link, self._decoder = link, decoder
        self._lost, self._arrived = _Findings(_LOST_WEIGHTS), _Findings(_ARRIVED_WEIGHTS)
        self._samples = self._frames = 0
        self._paused_s = 0.0
        self._glanced_at = self._frame_at = self._header_at = -math.inf
        self._spectrum = np.zeros(SPECTRUM_BINS)

    def watch_stream(self, samples: np.ndarray) -> None:
        """Take the next samples. A few are looked at, while there are no frames."""
        self._samples += samples.size
        due = self._samples - self._glanced_at >= _GLANCE_EVERY and samples.size >= _GLANCE / 8
        if due and self._time(self._samples) > self._frame_at + _MEMORY_S:
            self._glanced_at, middle = self._samples, max(samples.size - _GLANCE, 0) // 2
            self._spectrum = 0.95 * self._spectrum + spectrum_of(samples[middle:][:_GLANCE])

    def watch_frame(self, frame: FrameResult) -> None:
        """Take a frame that was whole and had the receiver's full effort."""
        self._frames += 1
        now = self._frame_at = self._time(frame.offset)
        if frame.header:
            self._header_at = now
        findings = self._lost if frame.payload is None else self._arrived
        if findings.book(now):
            findings.add(now, examine(self._link, self._decoder, frame))

    def note_pause(self, seconds: float) -> None:
        """Let time pass in which no samples came."""
        self._paused_s += seconds

    def note(self, finding: Cause) -> None:
        """Take a loss whose cause is known."""
        if self._lost.book(now := self._time(self._samples)):
            self._lost.add(now, finding)

    def current(self) -> Cause:
        """For the last second or so."""
        since = self._time(self._samples) - _MEMORY_S
        lost = self._lost.commonest(since)
        if lost and not (lost.cause == "grid" and self._header_at > since):  # or it was a stray
            return lost
        if self._frame_at > since or since < 0:
            return self._arrived.commonest(since) or NOTHING_WRONG
        return examine_band(self._link, occupied_band(self._spectrum))

    def overall(self, any_lost: bool) -> Cause:
        """For the whole stream."""
        found = (any_lost and self._lost.commonest()) or self._arrived.commonest()
        return found or examine_band(self._link, occupied_band(self._spectrum))

    def _time(self, sample: float) -> float:
        return sample / self._link.sample_rate + self._frames * _FRAME_S + self._paused_s
