# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling a radio from a source that has time tags but can wait, such as a recording."""

_HEAD_START_S = 0.1  # that a radio may have had before the receiver started
_CLOCK_ERROR = 0.01
_LEAST_SPAN_S = 0.2  # over which two clocks are compared


class SourceWatch:
    """Compares the stream's time with the computer's.

    A radio never runs ahead. When it is held up it falls behind by just what it loses, where a
    recording falls behind without losing anything, or has gaps that cost no time.

    Attributes:
        can_wait: None until there is evidence either way.
    """

    def __init__(self, now_s: float) -> None:
        self.can_wait: bool | None = None
        self._began_s = now_s
        self._delivered_s = 0.0
        self._lost_s = 0.0  # since the first gap that followed a hold-up
        self._first_lag_s: float | None = None  # at that gap
        self._first_gap_s = 0.0

    def delivered(self, seconds: float, now_s: float) -> None:
        """Note that so much more of the stream has come."""
        self._delivered_s += seconds
        if self._delivered_s > (now_s - self._began_s) * (1 + _CLOCK_ERROR) + _HEAD_START_S:
            self.can_wait = True

    def lost(self, seconds: float, now_s: float) -> None:
        """Note a gap in the stream, which came after the source had been held up."""
        lag_s = now_s - self._began_s - self._delivered_s
        if self._first_lag_s is None:
            self._first_lag_s, self._first_gap_s = lag_s, now_s
            return
        self._lost_s += seconds
        explained = abs(lag_s - self._first_lag_s - self._lost_s) < self._lost_s / 4
        if explained and now_s > self._first_gap_s + _LEAST_SPAN_S and self.can_wait is None:
            self.can_wait = False
