"""Finding bursts in a stream of samples by their chirp."""

from collections import deque
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .layout import CHIRP_LEN, Layout
from .pulse import HALF_SPAN, SAMPLES_PER_CHIP, pulse_taps

# Noise passes once in some ten million chips; the synchronizer then rejects it by the training.
_THRESHOLD = 16.0
_TRIM = 11  # taps dropped from the front of the pulse: its main lobe is enough to search with
_SLACK = 12  # chips by which a frequency offset can move the chirp's peak, and a little more


class Burst(NamedTuple):
    """Samples around a match, which lies `layout.silence` chips after the first."""

    offset: int  # of the first sample, in the stream
    samples: np.ndarray


def burst_span(layout: Layout) -> int:
    """The samples in a `Burst`. They end within the silence that the transmitter appends."""
    chips = layout.silence + layout.preamble.size + layout.body_len + HALF_SPAN + _SLACK
    return SAMPLES_PER_CHIP * chips


class Search:
    """Keeps what it needs of a stream. It never stops looking, not even inside a burst, so a
    burst that was cut short does not hide the next."""

    def __init__(self, layout: Layout) -> None:
        pulse = pulse_taps()[_TRIM:-_TRIM]
        self._correlator = _kernels.Correlator(layout.preamble[:CHIRP_LEN], pulse, _THRESHOLD)
        self._before = SAMPLES_PER_CHIP * layout.silence - (SAMPLES_PER_CHIP * HALF_SPAN - _TRIM)
        self._span = burst_span(layout)
        self._kept = np.zeros(2 * self._before, np.complex64)
        self._kept_from = -self._kept.size
        self._scanned = -self._before
        self._matches: deque[tuple[int, float]] = deque()

    @property
    def unfinished(self) -> int:
        """How many bursts have begun and not yet ended."""
        return len(self._matches)

    @property
    def settled(self) -> int:
        """No burst that is still to come starts before this offset."""
        return (self._matches[0][0] if self._matches else self._scanned) - self._before

    def push(self, samples: np.ndarray) -> list[Burst]:
        """Take the next samples, and return the bursts that they complete."""
        first = self.settled
        self._kept = np.concatenate([self._kept[first - self._kept_from :], samples])
        self._kept_from = first
        chips, matches = self._correlator.scan(self._kept[self._scanned - first :])
        for chip, score in matches:
            self._note(self._scanned + SAMPLES_PER_CHIP * chip, score)
        self._scanned += SAMPLES_PER_CHIP * chips
        bursts = []
        while self._matches and self.settled + self._span <= first + self._kept.size:
            start = self.settled - first
            bursts.append(Burst(self.settled, self._kept[start : start + self._span]))
            self._matches.popleft()
        return bursts

    def peek(self) -> list[Burst]:
        """The unfinished bursts, with zeros for the samples that have not come."""
        starts = [offset - self._before for offset, _ in self._matches]
        padded = np.pad(self._kept, (0, self._span)) if starts else self._kept
        return [Burst(start, padded[start - self._kept_from :][: self._span]) for start in starts]

    def forget(self, bursts: int) -> None:
        """Give up the first few unfinished bursts."""
        for _ in range(bursts):
            self._matches.popleft()

    def _note(self, offset: int, score: float) -> None:
        """Of matches that overlap, which are echoes and side lobes, keep the best."""
        if not self._matches or offset - self._matches[-1][0] > SAMPLES_PER_CHIP * CHIRP_LEN:
            self._matches.append((offset, score))
        elif score > self._matches[-1][1]:
            self._matches[-1] = (offset, score)
