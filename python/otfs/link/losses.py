# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting each lost frame once, under its cause."""

from collections import Counter

from .clock import BurstTiming
from .framing import SEQUENCES
from .sequence import frames_missing

LOSSES = ("not_detected", "header", "crc", "overrun", "overload")
_TRAIN = 256  # frames: more than `measure` sends between markers, even if a few of those fail


class LossLedger:
    """Follows the sequence numbers in the order they were on the air, and counts into `counters`.

    Frames that left no trace are found from a gap in the numbers. A burst lost without its header
    is counted at once, and moved to `stray` if the next header leaves no number for it.
    """

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._expected: int | None = None
        self._before_repeats: int | None = None  # what was expected when old frames came again
        self._place: BurstTiming | None = None  # of the last header
        self._pace = 1.0
        self._certain = 0  # frames counted as lost since the last header
        self._doubtful: Counter[str] = Counter()  # and bursts that may have been no frames
        self._after_overrun = False
        self._since_marker = _TRAIN  # headers

    def overrun(self) -> None:
        """Note that samples vanished here."""
        self._after_overrun = True

    def interrupt(self) -> None:
        """Note that the stream stood still here, for a time that is not known."""
        self._place, self._after_overrun = None, True

    def skip(self, frames: int) -> None:
        """Note frames lost here that have been counted already."""
        self._certain += frames

    def lose_unnumbered(self, cause: str, bursts: int) -> None:
        """Note bursts without a header, which have been counted already under `cause`."""
        self._doubtful[cause] += bursts

    def number(
        self, sequence: int, place: BurstTiming | None, maybe_repeat: bool, marker: bool
    ) -> None:
        """Take the next header's number, and settle what was lost since the last.

        A `marker` is numbered apart, and the train after it may begin at any number.
        """
        last = self._place
        slots = place.slot - last.slot if place and last and place.breaks == last.breaks else None
        if self._expected is None:
            self._withdraw(self._certain + self._doubtful.total() - sequence)
        else:
            gap = self._gap(self._expected, sequence, slots, maybe_repeat)
            if place and place.cut and gap > (slots or 0):  # samples vanished before its header
                slots, self._after_overrun = None, True
            missing = frames_missing(gap, sequence, slots, self._pace, bool(place and place.timed))
            if marker or self._since_marker < _TRAIN:  # only the time can vouch for a gap
                had_time = self._since_marker and not marker and gap + 0.5 < (slots or 0)
                missing = gap if had_time else None
            if missing is not None:
                self._settle(missing)
                self._pace = max(1.0, (slots or 0) / (missing + 1))
            elif self._before_repeats is None:
                self._before_repeats = self._expected
        if not maybe_repeat:
            self._before_repeats = None
        self._expected, self._place = (sequence + 1) % SEQUENCES, place
        self._certain, self._after_overrun = 0, False
        self._since_marker = 0 if marker else self._since_marker + 1
        self._doubtful.clear()

    def _gap(self, expected: int, sequence: int, slots: float | None, maybe_repeat: bool) -> int:
        """Old frames may come again in any order, and the numbers then go on where they were."""
        gap = (sequence - expected) % SEQUENCES
        if self._before_repeats is None:
            return gap
        gap = min(gap, (sequence - self._before_repeats) % SEQUENCES)
        had_time = slots is not None and gap + 0.5 < slots
        return 0 if maybe_repeat and not had_time and gap < SEQUENCES // 2 else gap

    def _settle(self, missing: int) -> None:
        unseen = missing - self._certain - self._doubtful.total()
        if unseen > 0:
            self._counters["overrun" if self._after_overrun else "not_detected"] += unseen
        elif unseen < 0:
            self._withdraw(-unseen)

    def _withdraw(self, bursts: int) -> None:
        for cause in LOSSES:
            if (stray := min(bursts, self._doubtful[cause])) > 0:
                self._counters[cause] -= stray
                self._counters["stray"] += stray
                bursts -= stray
