# SPDX-License-Identifier: GPL-3.0-or-later
"""What `gr_otfs tx` sends, and when."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from ..coding.mcs import Mcs
from ..common.checks import real_number, whole_number
from ..common.units import with_prefix
from ..link.settings import Link
from ..link.transfer import FileSender
from ..link.transmit import LeadIn


@dataclass
class Schedule:
    """A file's packets, `repeats` times (0 is for ever), `period_s` apart, from `start_s` on.

    Each burst of the radio begins with `lead_in_s` of zeros.
    """

    link: Link
    sender: FileSender
    mcs: Mcs
    amplitude: float
    lead_in_s: float = 0.0
    repeats: int = 1
    period_s: float | None = None
    start_s: float | None = None
    repeats_done: int = 0

    def __post_init__(self) -> None:
        whole_number("--repeat", self.repeats, 0, 10**9)
        for name, seconds in (("--period", self.period_s), ("--start-in", self.start_s)):
            if seconds is not None:
                real_number(name, seconds, 0, 1e6)
        length = LeadIn(self.lead_in_s, self.link.sample_rate).seconds
        length += self.sender.frames() * self.link.burst_len / self.link.sample_rate
        if self.period_s is not None and self.period_s < length:
            raise ValueError(
                f"--period must be at least {length:.6g} s, which the file takes to send"
            )

    def packets(self, soonest_s: float = 0.0) -> Iterator[tuple[bytes, bool, float | None]]:
        """Each packet, whether its repeat goes on, and if timed its time: at least `soonest_s`."""
        first_s = max(self.start_s or 0, soonest_s)
        for repeat in range(self.repeats) if self.repeats else itertools.count():
            timed = self.period_s is not None or (self.start_s is not None and not repeat)
            due = first_s + repeat * (self.period_s or 0) if timed else None
            for packet, more in self.sender.packets():
                yield packet, more, due
                due = None
            self.repeats_done += 1

    def progress(self) -> str:
        """For the status line."""
        size, read = self.sender.size, self.sender.bytes_read
        share = f"{100 * (read % size) // size}% of " if size else ""
        return f"{with_prefix(read, 'B')} sent; {share}repeat {self.repeats_done + 1}"
