# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs rx --usrp`: receive from a radio."""

import argparse
import math
import time
from collections.abc import Callable

from gnuradio import gr

from ..blocks.receiver import receiver
from ..common.checks import real_number
from ..link.transfer import Collector
from ..radio.usrp import open_source
from ..receivers.packets import check_antennas
from ..reception.bursts import Packet
from ..reception.decoder import FrameDecoder
from .flowgraph import connect_all, run_to_end
from .link_options import link_from
from .radio_options import open_radio
from .rx_report import Heard, progress
from .status_line import StatusLine


class _FileReceiver(receiver):
    """Hands packets to a function, and not to a port."""

    on_data: Callable[[bytes], None]

    def deliver(self, packet: Packet) -> None:
        self.on_data(packet.data)

    def fail(self, error: Exception) -> None:
        self.error = error  # for the command to report


def listen(args: argparse.Namespace, collector: Collector) -> Heard:
    """Decode into `collector` until the file is complete, the time is up, or Ctrl-C."""
    duration = math.inf if args.duration is None else real_number("--duration", args.duration, 0)
    idle = real_number("--idle", 5 if args.idle is None else args.idle, 0)
    link = link_from(args)
    FrameDecoder(link.layout, args.detector, estimator=args.estimator)  # faults before the radio
    antennas = check_antennas(link, args.antennas)
    radio = open_radio(args, link, open_source, antennas)
    top = gr.top_block()
    sink = _FileReceiver(
        link,
        args.detector,
        args.turbo_rounds,
        args.threads,
        sample_rate=radio.sample_rate,
        suppress_interference=not args.no_suppression,
        estimator=args.estimator,
        antennas=antennas,
    )
    sink.on_data = collector.take
    connect_all(top, radio.block, sink, antennas)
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
    if sink.error:  # such as a full disk
        raise sink.error
    sink.core.close()
    return Heard(link, sink.core, radio.warnings, not finished)
