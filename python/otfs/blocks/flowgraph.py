# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph from a command."""

import gc
import threading
from collections.abc import Callable, Iterator
from typing import Any

import pmt

from ..common import interrupts
from ..common.streams import Stalled
from .pdus import IN
from .serial import make_pdu

_AHEAD = 512  # packets, and
_AHEAD_BYTES = 2**22  # bytes, that a feeder may be ahead of its transmitter


def start(top: Any) -> None:
    """Start a flowgraph that must keep up with a radio."""
    gc.freeze()  # a full collection of all that was imported would stall a receiver for 30 ms
    top.start()


def run_to_end(top: Any, each_tick: Callable[[], Any] = lambda: False, tick_s: float = 0.1) -> bool:
    """Run until the flowgraph ends, `each_tick()` is true, or Ctrl-C. Return False for Ctrl-C."""
    ended = threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    with interrupts.handled(), interrupts.deferred():
        start(top)
        threading.Thread(target=wait, daemon=True).start()
        try:
            while not (ended.wait(tick_s) or interrupts.stop_requested() or each_tick()):
                pass
        finally:
            top.stop()
            ended.wait()
        return not interrupts.stop_requested()


class Feeder:
    """Posts packets and their metadata to a transmitter as it has room, and then ends its stream.

    It has a thread of its own, because the packets may come from a pipe that stalls.
    """

    def __init__(self, transmitter: Any, packets: Iterator[tuple[bytes, dict[str, Any]]]) -> None:
        self._transmitter, self._packets = transmitter, packets
        self._closed = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._feed, daemon=True)

    def tick(self) -> None:
        """Begin, if not yet begun. Call once the flowgraph runs."""
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        """Stop feeding, and raise what went wrong, if anything."""
        self._closed.set()
        if self._error:
            raise self._error

    def _feed(self) -> None:
        block, counters = self._transmitter.to_basic_block(), self._transmitter.counters
        try:
            for posted, (data, fields) in enumerate(self._packets):
                ahead = min(_AHEAD, 2 + _AHEAD_BYTES // (1 + len(data)))
                while posted - counters["packets"] >= ahead and not self._closed.wait(0.005):
                    pass
                if self._closed.is_set():
                    return
                block._post(IN, make_pdu(data, fields))
        except Stalled:
            pass
        except Exception as error:
            self._error = error
        end_messages(self._transmitter)


def end_messages(block: Any) -> None:
    """Tell a source that no more messages will come, so that it finishes."""
    done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
    block.to_basic_block()._post(pmt.intern("system"), done)
