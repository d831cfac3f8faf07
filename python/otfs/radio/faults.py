# SPDX-License-Identifier: GPL-3.0-or-later
"""What a USRP could not send. It says so only on the sink's `async_msgs` port."""

from collections import Counter, deque
from typing import Any

import pmt
from gnuradio import blocks

from ..link.clock import Time

_SOURCE_PORT, _MAILBOX_PORT = pmt.intern("async_msgs"), pmt.intern("store")
_EVENTS = {
    "underflows": {"underflow", "underflow_in_packet"},
    "sequence_errors": {"seq_error", "seq_error_in_burst"},
}
_ADVICE = {
    "underflows": (
        "the radio ran out of samples inside a burst, which loses a frame or more: "
        "choose a narrower link, or give the computer less else to do"
    ),
    "late_bursts": (
        "the radio dropped what reached it after its time: "
        "time bursts further ahead, or give the computer less else to do"
    ),
    "sequence_errors": "samples were lost on the way to the radio: check its cable and network",
}


class TransmitFaults:
    """Counts the `underflows`, `late_bursts` and `sequence_errors` of a `uhd.usrp_sink`.

    Reports wait in a block that is part of no flowgraph: the last ones come after the flowgraph
    has ended, while the radio plays what it holds. Call `collect` now and then, and after that.
    A `sink` of None stands for a radio that reports nothing, and has no `counts`.

    Attributes:
        finished: bursts that the radio has acknowledged.
        late: its reports of late samples.
    """

    def __init__(self, sink: Any) -> None:
        self.counts = {} if sink is None else dict.fromkeys(_ADVICE, 0)
        self.finished = self.late = 0
        self._due: deque[Time] = deque()  # timed bursts of which nothing has been heard yet
        self._on_channel: Counter[tuple[str, int]] = Counter()  # each reports for itself
        self._sink, self._mailbox = sink, blocks.message_debug()
        self._address = pmt.cons(self._mailbox.alias_pmt(), _MAILBOX_PORT)
        if sink is not None:
            sink.message_port_sub(_SOURCE_PORT, self._address)

    def __enter__(self) -> "TransmitFaults":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Take no more reports."""
        if self._sink is not None:
            self._sink.message_port_unsub(_SOURCE_PORT, self._address)

    def expect(self, time: Time) -> None:
        """Note a timed burst, so that it counts once if late: a USRP reports each packet of it."""
        self._due.append(time)

    def collect(self) -> None:
        """Count the reports that have come."""
        while self._mailbox.nmsgs(_MAILBOX_PORT):
            self._count(*_read(self._mailbox.delete_head_nowait(_MAILBOX_PORT)))

    def sentences(self) -> list[str]:
        """One for each kind of fault that occurred, with its count and its cure."""
        return [
            f"{count} {name.replace('_', ' ')[: -1 if count == 1 else None]}: {_ADVICE[name]}"
            for name, count in self.counts.items()
            if count
        ]

    def _count(self, events: set[str], time: Time | None, channel: int) -> None:
        def first_is_due() -> bool:
            return bool(self._due) and (time is None or self._due[0] < time)

        self.finished += "burst_ack" in events and channel == 0
        self.late += "time_error" in events
        for name, kinds in _EVENTS.items():
            self._on_channel[name, channel] += bool(events & kinds)
            self.counts[name] = max(self.counts[name], self._on_channel[name, channel])
        if "burst_ack" in events and first_is_due():
            self._due.popleft()
        if "time_error" in events:
            # Reports come in order, so a burst that is due and not acknowledged is late.
            while first_is_due():
                self._due.popleft()
                self.counts["late_bursts"] += 1
            self.counts["late_bursts"] = max(self.counts["late_bursts"], 1)


def _read(message: Any) -> tuple[set[str], Time | None, int]:
    """The names of the events in one report, the radio's time, and the channel."""
    codes, time, channel = (
        pmt.dict_ref(pmt.cdr(message), pmt.intern(key), pmt.PMT_NIL)
        for key in ("event_code", "time_spec", "channel")
    )
    events = {str(pmt.nth(index, codes)) for index in range(pmt.length(codes))}
    return events, pmt.to_python(time), pmt.to_python(channel) or 0
