# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs tx --usrp`: send through a radio."""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr

from ..blocks.transmitter import transmitter
from ..link.clock import Time, later
from ..radio.faults import TransmitFaults
from ..radio.usrp import open_sink
from .flowgraph import Feeder, connect_all, run_to_end
from .radio_options import open_radio
from .status_line import StatusLine
from .tx_plan import Plan

_LEAD_S = 0.2  # from now to the first timed burst that the radio can be sure to make
_DRAIN_S = 0.4  # for what the radio still holds when the flowgraph has ended


def radiate(args: argparse.Namespace, plan: Plan, line: StatusLine) -> dict[str, Any]:
    """Send the bursts, and return what the report says of them."""
    # With a length tag, every burst after a timed one would be timed, with no gap between them.
    radio = open_radio(args, plan.link, lambda settings: open_sink(settings, length_tag=""))
    clock = radio.block.get_time_now if plan.link.streams > 1 else None
    source = transmitter(
        plan.link, plan.mcs.name, args.amplitude, "", sample_rate=radio.sample_rate, clock=clock
    )
    top = gr.top_block()
    connect_all(top, source, radio.block, plan.link.streams)
    with TransmitFaults(radio.block) as faults:
        if source.timer:  # which sees every burst
            source.timer.on_timed = faults.expect
        on_timed = None if source.timer else faults.expect
        feeder = Feeder(source, _timed_packets(plan, radio.block, on_timed))

        def tick() -> None:
            feeder.tick()
            faults.collect()
            line.tick()

        finished = run_to_end(top, tick)
        feeder.close()
        if finished:  # else a burst was cut short on purpose, and that is no fault
            time.sleep(_LEAD_S + _DRAIN_S)
            faults.collect()
        elif source.counters["frames"] < max(plan.sender.frames(), 1):
            plan.repeats_done = 0  # it was read, but had not all gone
    return {
        "frames": source.counters["frames"],
        "sample_rate": radio.sample_rate,
        "warnings": radio.warnings,
        **faults.counts,
        "faults": faults.sentences(),
    }


def _timed_packets(
    plan: Plan, sink: Any, on_timed: Callable[[Time], None] | None
) -> Iterator[tuple[bytes, dict[str, Any]]]:
    """The plan's packets and their metadata, with times on the radio's clock."""
    zero = _radio_time(sink)
    for packet, more, due in plan.packets(_LEAD_S):
        if due is None:
            yield packet, {"more": more}
            continue
        # Hand it over only shortly before its time, so that Ctrl-C can still withhold it.
        now, start = _radio_time(sink), later(zero, due)
        time.sleep(max(0, start[0] - now[0] + (start[1] - now[1]) - _LEAD_S))
        if on_timed:
            on_timed(start)
        yield packet, {"more": more, "tx_time": start}


def _radio_time(sink: Any) -> Time:
    now = sink.get_time_now()
    return now.get_full_secs(), now.get_frac_secs()
