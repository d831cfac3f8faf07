# SPDX-License-Identifier: GPL-3.0-or-later
"""What `gr_otfs tx` sends, and when."""

import argparse
import itertools
from collections.abc import Iterator

from ..coding.mcs import Mcs
from ..common.checks import real_number, whole_number
from ..common.streams import is_stream
from ..common.units import with_prefix
from ..link.settings import Link
from ..link.transfer import Sender


class Plan:
    """What is sent, and when."""

    def __init__(self, args: argparse.Namespace, link: Link, sender: Sender) -> None:
        self.link, self.sender, self.mcs = link, sender, Mcs.parse(args.mcs)
        self.repeats_done = 0
        self._repeats = whole_number("--repeat", args.repeat, 0, 10**9)
        self._period = None if args.period is None else real_number("--period", args.period, 0, 1e6)
        self._start = (
            None if args.start_in is None else real_number("--start-in", args.start_in, 0, 1e6)
        )
        if args.iq and not self._repeats and not is_stream(args.iq):
            raise ValueError("--repeat 0 would fill the disk: give a number of repeats")
        length = sender.frames() * link.burst_len / link.sample_rate
        if self._period is not None and self._period < length:
            raise ValueError(
                f"--period must be at least {length:.6g} s, which the file takes to send"
            )

    def packets(self, lead: float = 0.0) -> Iterator[tuple[bytes, bool, float | None]]:
        """Each packet, whether its repeat goes on, and if timed its time: at least `lead`."""
        for repeat in range(self._repeats) if self._repeats else itertools.count():
            timed = self._period is not None or (self._start is not None and not repeat)
            due = max(self._start or 0, lead) + repeat * (self._period or 0) if timed else None
            for packet, more in self.sender.packets():
                yield packet, more, due
                due = None
            self.repeats_done += 1

    def progress(self) -> str:
        """For the status line."""
        size, read = self.sender.size, self.sender.bytes_read
        share = f"{100 * (read % size) // size}% of " if size else ""
        return f"{with_prefix(read, 'B')} sent; {share}repeat {self.repeats_done + 1}"
