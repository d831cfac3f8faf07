# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding bursts in a stream of samples by their preamble."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP, pulse_taps
from ..link.layout import CHIRP_LEN, TRAINING_PERIOD, BurstLayout
from .interference import Effort, suppress
from .preamble import FEW_BURSTS, Alignment, Burst, heard_apart, only, padded_by, preamble_of

# Noise passes once in some ten million chips; the synchronizer then rejects it by the training.
_THRESHOLD = 16.0
_SURE_SCORE = 32.0  # which noise never reaches
_TRIM = 11  # taps dropped from the front of the pulse: its main lobe is enough to search with
_SLACK = 12  # chips kept after a body's last pulse
_IMAGE = CHIRP_LEN + 24  # chips from a match to its image, which the pulse smears
_CONTEXT = 1024  # chips of the body, beside which interference in the preamble stands out

# The likeliest alignment, the frequencies that the preamble allows, and whether the first is sure.
_Acquisition = tuple[tuple[float, int, float], list[float], bool]


class _Match(NamedTuple):
    offset: int  # of the burst's samples, in the stream
    score: float
    disturbed: bool
    antennas: set[int]


def burst_span(layout: BurstLayout) -> int:
    """The most samples that a `Burst` has."""
    return 2 * preamble_of(layout).kernel.lead_samples + layout.burst_len


class Search:
    """Keeps what it needs of a stream. It never stops looking, not even inside a burst, so a
    burst that was cut short does not hide the next."""

    def __init__(
        self, layout: BurstLayout, suppress_interference: bool = True, antennas: int = 1
    ) -> None:
        pulse, chirp = pulse_taps()[_TRIM:-_TRIM], layout.preamble[:CHIRP_LEN]
        self._correlator = _kernels.Correlator(
            chirp,
            pulse,
            _THRESHOLD,
            suppress_interference,
            TRAINING_PERIOD,
            layout.preamble.size + layout.body_len,
        )
        self._layout, self._synchronizer = layout, preamble_of(layout).kernel
        self._combined = preamble_of(layout).combined
        self._efforts = (
            (Effort.QUICK, Effort.THOROUGH) if suppress_interference else 2 * (Effort.OFF,)
        )
        lead = self._synchronizer.lead_samples
        self._before = lead - (SAMPLES_PER_CHIP * HALF_SPAN - _TRIM)
        context = SAMPLES_PER_CHIP * (layout.preamble.size + min(layout.body_len, _CONTEXT))
        self._preamble_span = max(lead + context, self._synchronizer.least_samples)
        chips = layout.preamble.size + layout.body_len + 2 * HALF_SPAN + _SLACK
        self._from_start = SAMPLES_PER_CHIP * chips
        self._busy_len = SAMPLES_PER_CHIP * (chips - CHIRP_LEN)
        self._scanned = -SAMPLES_PER_CHIP * layout.silence
        self._kept_from = self._scanned - self._before
        self._kept = np.zeros((antennas, -self._kept_from), np.complex64)
        self._matches: deque[_Match] = deque()  # waiting for the rest of their preamble
        self._begun: deque[tuple[Burst, int]] = deque()  # and the samples that each needs
        self._given: deque[Burst] = deque(maxlen=antennas - 1)  # the last that were complete
        self._glance = 0  # chips that remain of a strong burst
        self._frequency = 0.0  # of the last burst that left no doubt
        self._busy_until = self._kept_from  # where the last burst ends

    @property
    def unfinished(self) -> int:
        """How many bursts have begun and not yet ended."""
        return len(self._begun) + len(self._matches)

    @property
    def settled(self) -> int:
        """No burst that is still to come starts before this offset."""
        if self._begun:
            return self._begun[0][0].offset
        return self._matches[0].offset if self._matches else self._scanned - self._before

    def push(self, samples: np.ndarray) -> list[Burst]:
        """Take the next samples, (T,) or (antennas, T), and return the bursts now complete."""
        first = self.settled
        kept = self._kept = np.concatenate(
            [self._kept[..., first - self._kept_from :], np.atleast_2d(samples)], axis=-1
        )
        self._kept_from, end = first, first + kept.shape[-1]
        rows = kept[..., self._scanned - first :]
        chips, matches, self._glance = self._correlator.scan(list(rows), self._glance)
        for chip, *measures in matches:
            self._note(_Match(self._scanned + SAMPLES_PER_CHIP * chip - self._before, *measures))
        self._scanned += SAMPLES_PER_CHIP * chips
        train = self._acquire_train(kept, end)
        while self._matches and self._matches[0].offset + self._preamble_span <= end:
            burst, length, certain = self._acquire(self._matches.popleft(), kept, next(train, None))
            if burst.alignment:
                self._begun.append((burst, length))
                self._frequency = burst.alignment.frequency if certain else self._frequency
                self._busy_until = burst.offset + self._busy_len
        bursts = []
        while self._begun and self._begun[0][0].offset + self._begun[0][1] <= end:
            bursts.append(self._cut(*self._begun.popleft(), kept))
            self._given.append(bursts[-1])
        return bursts

    def peek(self) -> list[Burst]:
        """The unfinished bursts, with zeros for the samples that have not come."""
        if not self.unfinished:
            return []
        padded = padded_by(self._kept, burst_span(self._layout))
        begun = [*self._begun, *(self._acquire(match, padded)[:2] for match in self._matches)]
        return [self._cut(burst, length, padded) for burst, length in begun]

    def forget(self, bursts: int) -> None:
        """Give up the first few unfinished bursts."""
        for _ in range(bursts):
            (self._begun or self._matches).popleft()

    def _note(self, match: _Match) -> None:
        """Keep the best of a chirp's matches: its echoes, their side lobes, and the image that a
        frequency offset gives a whole chirp away. Antennas that are out of step keep one each."""
        for back, other in enumerate(reversed(self._matches), 1):
            chips = (match.offset - other.offset) / SAMPLES_PER_CHIP
            if chips > _IMAGE:
                break
            if chips <= self._layout.clean_taps or not heard_apart(match.antennas, other.antennas):
                other.antennas.update(match.antennas)
                if match.score <= other.score:
                    return
                match = match._replace(antennas=other.antennas)
                del self._matches[-back]
                break
        self._matches.append(match)

    def _acquire_train(self, kept: np.ndarray, end: int) -> Iterator[_Acquisition]:
        """What the synchronizer finds at the first matches, as far as they need no cleaning."""
        starts = []
        for match in self._matches if len(kept) == 1 else ():
            if match.disturbed or match.offset + self._preamble_span > end:
                break
            starts.append(match.offset - self._kept_from)
        if len(starts) < FEW_BURSTS:
            return iter(())
        wary = self._efforts[0] != Effort.OFF
        return iter(
            self._synchronizer.acquire_train(
                kept[0], starts, self._preamble_span, self._frequency, wary
            )
        )

    def _acquire(
        self, match: _Match, kept: np.ndarray, found: _Acquisition | None = None
    ) -> tuple[Burst, int, bool]:
        """The burst with its first samples, how many it needs, and whether its offset is sure."""
        start, effort = match.offset - self._kept_from, self._efforts[match.disturbed]
        samples = kept[:, start : start + self._preamble_span]
        cleaned = samples[0]
        if found is None:
            cleaned = self._combined(suppress(self._layout, samples, self._frequency, effort)[0])
            found = self._synchronizer(cleaned, self._frequency)
        likeliest, frequencies, certain = found
        trained, others = bool(frequencies), frequencies[1:]
        if not trained:
            # A pulse may have hit the training, or two paths may cancel in it. But within a burst,
            # the match is more likely its pilot.
            if match.score < _SURE_SCORE or match.offset < self._busy_until:
                return Burst(match.offset, samples, None, [], effort, False), len(cleaned), False
            likeliest = self._synchronizer.align(cleaned, self._frequency)
        alignment = Alignment(*likeliest)
        burst = Burst(match.offset, samples, alignment, others, effort, trained, match.antennas)
        return burst, self._length(alignment, others), certain

    def _length(self, alignment: Alignment, others: list[float]) -> int:
        """A burst at the usual offset ends within the silence that its transmitter appends, so
        that it comes out even if no sample follows. A higher offset means a later start."""
        start, _, frequency = alignment
        more = SAMPLES_PER_CHIP * CHIRP_LEN * (max([frequency, *others]) - frequency)
        length = self._from_start + more
        if abs(frequency - self._frequency) < 0.5 / TRAINING_PERIOD:
            length = min(length, self._layout.burst_len - 2 * _SLACK)
        return max(int(start + length), self._preamble_span)

    def _cut(self, burst: Burst, length: int, kept: np.ndarray) -> Burst:
        start = burst.offset - self._kept_from
        burst = Burst(burst.offset, kept[..., start : start + length], *burst[2:])
        if not 0 < len(burst.antennas) < len(kept):
            return burst
        others: set[int] = set()
        for each in (*self._given, *(begun for begun, _ in islice(self._begun, len(kept)))):
            overlaps = each.trained and abs(each.offset - burst.offset) < self._busy_len
            if overlaps and heard_apart(each.antennas, burst.antennas):
                others |= each.antennas
        samples = only(burst.samples, burst.antennas) if others else burst.samples
        return burst._replace(samples=samples, out_of_step=others)


def find_bursts(layout: BurstLayout, samples: np.ndarray, robust: bool = True) -> list[Burst]:
    """All that begin in a short stream, (T,) or (antennas, T), which ends there."""
    search = Search(layout, robust, len(np.atleast_2d(samples)))
    return search.push(samples) + search.peek()
