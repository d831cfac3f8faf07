"""The cause that a receiver names, from the frames that it has examined."""

from collections import Counter, deque
from collections.abc import Iterable

import numpy as np

from .causes import NOTHING_WRONG, Finding, examine, examine_band
from .reception import Reception
from .settings import Link
from .symptoms import SPECTRUM_BINS, occupied_band, spectrum_of

_AT_ONCE = 8  # frames that are examined in a row; after them, one in each
_EXAMINE_S = 0.1
_MEMORY_S, _MEMORY_FRAMES = 1.0, 200  # a finding is dropped after either
_GLANCE = 2048  # samples of a stream without bursts that are looked at, and
_GLANCE_EVERY = 2**17
# One frame may not show these, and pass for distortion; a frame that does show them is sure.
_WEIGHTS = {"doppler": 3, "echo": 3, "offset": 3, "none": 1.5}


class _Jury:
    """The findings of either the frames that were lost or those that arrived."""

    def __init__(self, spacing: float) -> None:
        self.recent: deque[tuple[float, int, Finding]] = deque(maxlen=_AT_ONCE)
        self.totals: Counter[str] = Counter()
        self.latest: dict[str, Finding] = {}
        self._spacing, self._free_at = spacing, -np.inf

    def has_time(self, now: float) -> bool:
        """Whether a frame may be examined now. If so, that is booked."""
        free_at = max(self._free_at, now - (_AT_ONCE - 1) * self._spacing)
        if free_at <= now:
            self._free_at = free_at + self._spacing
        return free_at <= now

    def add(self, now: float, frame: int, finding: Finding) -> None:
        self.recent.append((now, frame, finding))
        self.totals[finding.cause] += 1
        self.latest[finding.cause] = finding

    def vote(self, causes: Iterable[str] | Counter[str]) -> Finding | None:
        votes = Counter(causes)
        return (
            self.latest[max(votes, key=lambda c: votes[c] * _WEIGHTS.get(c, 1))] if votes else None
        )


class Verdict:
    """Examines a few frames a second, and names the commonest cause.

    One thread may give it the stream, and another the frames. Any may ask.
    """

    def __init__(self, link: Link, detector: str) -> None:
        self._link, self._detector = link, detector
        self._lost, self._arrived = (_Jury(_EXAMINE_S * link.sample_rate) for _ in range(2))
        self._memory = _MEMORY_S * link.sample_rate
        self._samples = self._frames = 0
        self._glanced_at = self._frame_at = -np.inf
        self._spectrum = np.zeros(SPECTRUM_BINS)

    def watch_stream(self, samples: np.ndarray) -> None:
        """Take the next samples. A few are looked at, while there are no frames."""
        self._samples += samples.size
        quiet = self._samples - self._frame_at > self._memory
        if (
            quiet
            and self._samples - self._glanced_at > _GLANCE_EVERY
            and samples.size >= _GLANCE / 2
        ):
            self._glanced_at, middle = self._samples, max(samples.size - _GLANCE, 0) // 2
            self._spectrum = 0.95 * self._spectrum + spectrum_of(samples[middle:][:_GLANCE])

    def watch_frame(self, reception: Reception) -> None:
        """Take a frame that was whole and had the receiver's full effort."""
        now = self._frame_at = reception.arrival.offset
        self._frames += 1
        jury = self._lost if reception.outcome.payload is None else self._arrived
        if jury.has_time(now):
            with np.errstate(all="ignore"):
                jury.add(now, self._frames, examine(self._link, self._detector, reception))

    def current(self) -> Finding:
        """For the last second or so."""
        since, first = self._samples - self._memory, self._frames - _MEMORY_FRAMES
        for jury in (self._lost, self._arrived):
            recent = [
                each.cause for at, frame, each in list(jury.recent) if at > since and frame > first
            ]
            if finding := jury.vote(recent):
                return finding
        if self._frame_at > since or since < 0 < self._frames:
            return NOTHING_WRONG
        return examine_band(self._link, occupied_band(self._spectrum))

    def overall(self) -> Finding:
        """For the whole stream."""
        lost, arrived = (jury.vote(jury.totals.copy()) for jury in (self._lost, self._arrived))
        return lost or arrived or examine_band(self._link, occupied_band(self._spectrum))
