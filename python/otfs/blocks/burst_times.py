# SPDX-License-Identifier: GPL-3.0-or-later
"""The times of bursts. Without one, a USRP does not start its two channels together."""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any

from ..link.clock import Time, later, seconds_between
from .messages import read_time
from .serial import time_to_pmt

LEAD_S = 0.1  # from writing a burst to its time, if the radio is idle
_LEAST_LEAD_S = LEAD_S / 2  # with which it may follow the one before
_GAP_SAMPLES = 64  # between bursts, for the radio to end one and wait for the next
_READ_EVERY_S = 0.25  # asking the radio takes a round trip
_JUMP_S = 0.1  # beyond which the radio's clock has been set


def time_of_lead_in(tx_time: Any, lead_in_s: float) -> Any:
    """The `tx_time` at which a burst must begin, for its preamble to begin at the one given."""
    if not lead_in_s:
        return tx_time
    try:
        return time_to_pmt(later(read_time("tx_time", tx_time), -lead_in_s))
    except ValueError:  # it is for the sink to complain of
        return tx_time


def tag_for_lead_in(tag: Any, lead_in_s: float) -> Any:
    """The value of a frame's stream tag, once it has moved to the start of the lead-in."""
    return time_of_lead_in(tag.value, lead_in_s) if str(tag.key) == "tx_time" else tag.value


class BurstTimer:
    """Chooses each burst's `tx_time`: just after the burst before, or a little from now.

    `clock` returns the radio's time: a `uhd.time_spec`, a `Time`, or seconds. `on_timed` is told
    each time.
    """

    def __init__(self, clock: Callable[[], Any], sample_rate: float) -> None:
        if not callable(clock):
            raise ValueError(
                f"clock must be a function such as usrp_sink.get_time_now, not {clock!r:.80}"
            )
        self.on_timed: Callable[[Time], None] = lambda time: None
        self._clock, self._gap_s = clock, _GAP_SAMPLES / sample_rate
        self._read_at = -math.inf
        self._reading: Time = (0, 0.0)
        self._free_from: Time = (0, 0.0)

    def open_burst(self, tags: dict[str, Any]) -> tuple[dict[str, Any], float]:
        """A burst's tags with a time among them, and the seconds until then."""
        now = self._now()
        if "tx_time" in tags:
            start = read_time("tx_time", tags["tx_time"])
        else:
            start = later(self._free_from, self._gap_s)
            if seconds_between(now, start) < _LEAST_LEAD_S:
                start = later(now, LEAD_S)
        self._free_from = start
        self.on_timed(start)
        return tags | {"tx_time": time_to_pmt(start)}, seconds_between(now, start)

    def add(self, seconds: float) -> None:
        """Note that the burst has grown by so much air time."""
        self._free_from = later(self._free_from, seconds)

    def _now(self) -> Time:
        if (age_s := monotonic() - self._read_at) < _READ_EVERY_S:
            return later(self._reading, age_s)
        before, time = self._reading, self._clock()
        if hasattr(time, "get_full_secs"):
            self._reading = time.get_full_secs(), time.get_frac_secs()
        else:
            self._reading = time if isinstance(time, tuple) else later((0, 0.0), time)
        self._read_at = monotonic()
        if seconds_between(before, self._reading) < age_s - _JUMP_S:  # it was set back
            self._free_from = self._reading
        return self._reading
