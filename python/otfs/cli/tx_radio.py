"""`gr_otfs tx --usrp`: send through a radio."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

from gnuradio import gr

from ..blocks.transmitter import transmitter
from ..link.clock import Time, later
from ..radio.usrp import open_sink, read_back
from .flowgraph import Feeder, run_to_end
from .radio_options import at_true_rate, radio_from
from .status_line import StatusLine
from .tx_plan import Plan

_LEAD_S = 0.2  # from now to the first timed burst that the radio can be sure to make
_DRAIN_S = 0.4  # for what the radio still holds when the flowgraph has ended


def radiate(args: argparse.Namespace, plan: Plan, line: StatusLine) -> dict[str, Any]:
    """Send the bursts, and return what the report says of them."""
    settings = radio_from(args, plan.link)
    # With a length tag, every burst after a timed one would be timed, with no gap between them.
    sink = open_sink(settings, length_tag="")
    state = read_back(sink, settings)
    plan.link = at_true_rate(plan.link, state.sample_rate)
    top, source = gr.top_block(), transmitter(plan.link, plan.mcs.name, args.amplitude, "")
    top.connect(source, sink)

    def radio_time() -> Time:
        now = sink.get_time_now()
        return now.get_full_secs(), now.get_frac_secs()

    def timed() -> Iterator[tuple[bytes, dict[str, Any]]]:
        zero = radio_time()
        for packet, more, due in plan.packets(_LEAD_S):
            if due is not None:
                # Hand it over only shortly before its time, so that Ctrl-C can still withhold it.
                now = radio_time()
                time.sleep(max(0, due - _LEAD_S - (now[0] - zero[0]) - (now[1] - zero[1])))
            yield packet, {"more": more, **({} if due is None else {"tx_time": later(zero, due)})}

    feeder = Feeder(source, timed())

    def tick() -> None:
        feeder.tick()
        line.tick()

    finished = run_to_end(top, tick)
    feeder.close()
    if finished:
        time.sleep(_LEAD_S + _DRAIN_S)
    elif source.counters["frames"] < max(plan.sender.frames(), 1):
        plan.repeats_done = 0  # it was read, but had not all gone
    return {
        "frames": source.counters["frames"],
        "sample_rate": state.sample_rate,
        "warnings": state.mismatches,
    }
