"""`gr_otfs rx --usrp`: receive from a radio."""

import argparse
import math
import time
from collections.abc import Callable

from gnuradio import gr

from ..blocks.receiver import receiver
from ..common.checks import real_number
from ..link.reception import Packet
from ..link.transfer import Collector
from ..radio.usrp import open_source, read_back
from .flowgraph import run_to_end
from .link_options import link_from
from .radio_options import at_true_rate, radio_from
from .rx_report import Heard, progress
from .status_line import StatusLine


class _FileReceiver(receiver):
    """Hands packets to a function, and not to a port."""

    on_data: Callable[[bytes], None]

    def deliver(self, packet: Packet) -> None:
        self.on_data(packet.data)


def listen(args: argparse.Namespace, collector: Collector) -> Heard:
    """Decode into `collector` until the file is complete, the time is up, or Ctrl-C."""
    duration = math.inf if args.duration is None else real_number("--duration", args.duration, 0)
    idle = real_number("--idle", 5 if args.idle is None else args.idle, 0)
    link = link_from(args)
    settings = radio_from(args, link)
    source = open_source(settings)
    state = read_back(source, settings)
    link = at_true_rate(link, state.sample_rate)
    top, sink = gr.top_block(), _FileReceiver(link, args.detector, args.turbo_rounds, args.threads)
    sink.on_data = collector.take
    top.connect(source, sink)
    began = heard_at = time.monotonic()
    packets = 0

    def enough() -> bool:
        nonlocal packets, heard_at
        line.tick()
        now = time.monotonic()
        if sink.counters["packets"] > packets:
            packets, heard_at = sink.counters["packets"], now
        given_up = collector.started and now > heard_at + idle
        return collector.complete or given_up or now > began + duration

    with StatusLine(lambda: progress(collector, sink.status())) as line:
        finished = run_to_end(top, enough)
    sink.core.close()  # raises what stopped it, such as a full disk
    return Heard(link, sink.core, list(state.mismatches), not finished)
