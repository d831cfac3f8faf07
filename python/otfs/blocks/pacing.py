# SPDX-License-Identifier: GPL-3.0-or-later
"""How far a transmitter is ahead of the air, and how many zeros it may add."""

import math
from time import monotonic
from typing import Any

_CLOCK_TOLERANCE = 1e-4  # by which the radio's clock may be faster than the computer's
_FILL_LEAD_S = 0.1
_FILL_LEAD_SAMPLES = 2**16  # two of gr-iio's buffers
_FILL_BACKLOG = 2.5  # leads: a sink may spend one whole lead in a call, while the next gathers
_LEAST_FILL = 0.02  # of the lead; fewer zeros are not worth a call


class AirClock:
    """The earliest time at which a radio can have sent all that it was given.

    It looks at most `horizon_s` ahead, since a simulation takes samples faster than any radio.
    """

    def __init__(self, horizon_s: float) -> None:
        self._horizon_s = horizon_s
        self._empty_at = -math.inf

    def add(self, seconds: float) -> None:
        """Note that so much air time was handed over just now."""
        now = monotonic()
        end = max(self._empty_at, now) + seconds * (1 - _CLOCK_TOLERANCE)
        self._empty_at = min(end, now + self._horizon_s)

    def hold(self, seconds: float) -> None:
        """Note that what is handed over next will not go sooner than this from now."""
        self._empty_at = max(self._empty_at, monotonic() + min(seconds, self._horizon_s))

    @property
    def lead_s(self) -> float:
        """The air time that the radio still has. Negative: how long it may have been idle."""
        return self._empty_at - monotonic()


def fill_lead_s(sample_rate: float) -> float:
    """How far ahead of the air zeros are written."""
    return max(_FILL_LEAD_S, _FILL_LEAD_SAMPLES / sample_rate)


class IdleFiller:
    """Rations the zeros between bursts, since each one written delays the next packet.

    The clock keeps them out of all buffers downstream. Where the radio is slower than the clock,
    or has stalled, the count of unread samples does.
    """

    def __init__(self, clock: AirClock, sample_rate: float) -> None:
        self._clock, self._rate = clock, sample_rate
        self._lead = fill_lead_s(sample_rate) * sample_rate
        self._backlog = round(_FILL_BACKLOG * self._lead)
        self.owed = 0  # zeros that must yet follow, to push the last burst through the radio

    def note_burst(self) -> None:
        """Call when samples of a burst are written."""
        self.owed = self._backlog

    def take(self, room: int, unread: int) -> int:
        """How many zeros to write now, into a buffer that holds `unread` and has `room`."""
        ahead = max(self._clock.lead_s, 0) * self._rate
        count = min(room, int(self._lead - ahead), self._backlog - unread)
        if count < min(room, _LEAST_FILL * self._lead):
            return 0
        self._clock.add(count / self._rate)
        self.owed = max(self.owed - count, 0)
        return count


def unread_items(block: Any) -> int:
    """How many items wait in a running block's output buffer.

    Python sees that only through the performance counters, which can be read while turned off.
    """
    detail = block.detail()
    detail.start_perf_counters()
    detail.stop_perf_counters(0, 0)
    # GNU Radio 3.10.5 stores the size that it allocated as the maximum; 3.10.12 leaves that unset.
    size = max(block.max_output_buffer(0), block.min_output_buffer(0))
    return round(detail.pc_output_buffers_full(0) * size)
