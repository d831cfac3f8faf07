"""`gr_otfs rx`: receive a file from a USRP or a recording."""

import argparse
import math
import time
from collections.abc import Callable

from gnuradio import gr

from ..blocks.receiver import receiver
from ..common.checks import real_number
from ..common.draft import Draft
from ..dsp.resample import resample_chunks
from ..link.detect import DEFAULT_ROUNDS
from ..link.diagnose import Excerpt, likely_mistake
from ..link.receiver import Receiver
from ..link.reception import Packet
from ..link.settings import Link
from ..link.transfer import Collector
from ..radio.recording import open_recording
from ..radio.usrp import open_source, read_back
from .flowgraph import run_to_end
from .link_options import (
    add_link_options,
    at_true_rate,
    link_from,
    radio_from,
    refuse_overwriting,
    refuse_unused,
)
from .options import number
from .report import Report
from .rx_report import Heard, progress, report
from .status_line import StatusLine


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--out", required=True, metavar="FILE", help="where to write what arrives")
    add("--duration", type=number, metavar="S", help="listen to the radio this long at most")
    add("--idle", type=number, metavar="S", help="give up this long after a packet (default 5)")
    add("--detector", choices=("turbo", "mmse"), default="turbo", help="(default turbo)")
    add(
        "--turbo-rounds",
        type=int,
        default=DEFAULT_ROUNDS,
        metavar="N",
        help="the most a frame gets",
    )
    add("--threads", type=int, default=0, metavar="N", help="that decode (default: one a core)")
    add_link_options(parser)


def run(args: argparse.Namespace) -> Report:
    """Receive. The status is 1 if any of the file is missing."""
    refuse_unused(args, "freq", "duration", "idle")
    refuse_overwriting(args.iq, args.out)
    draft = Draft.opened(args.out)
    collector = Collector(draft.file)
    try:
        if args.out == "-" or not draft.file.seekable():
            raise ValueError("--out must be a file: pieces are written at their offsets")
        heard = (_replay if args.usrp is None else _listen)(args, collector)
        intact = collector.finish()
    finally:
        try:
            if collector.started:  # whatever happened, keep it; else leave an earlier file alone
                draft.commit()
        finally:
            draft.discard()
    return report(args.out, collector, heard, intact)


def _replay(args: argparse.Namespace, collector: Collector) -> Heard:
    reader = open_recording(args.iq, args.format, args.rate)
    link = link_from(args, Link.from_dict(reader.link_settings) if reader.link_settings else None)
    rate = reader.sample_rate or link.sample_rate
    if rate <= link.chip_rate:
        raise ValueError(
            f"a recording at {rate:.10g} samples/s cannot hold this link, which is "
            f"{link.occupied_hz:.10g} Hz wide: check --rate and --preset"
        )
    core = Receiver(
        link,
        lambda packet: collector.take(packet.data),
        args.detector,
        args.turbo_rounds,
        args.threads,
    )
    excerpt = Excerpt()
    chunks = map(excerpt.watch, reader.chunks())
    notes, interrupted = [], False
    try:
        with StatusLine(lambda: progress(collector, core.status())) as line:
            for chunk in resample_chunks(chunks, rate, link.sample_rate, link.occupied_hz):
                core.push(chunk)
                line.tick()
        core.try_unfinished()
        if core.unfinished:
            notes.append(f"{args.iq} ends in the middle of a frame: it is truncated")
    except KeyboardInterrupt:
        interrupted = True
    finally:
        core.close()
    if not core.counters["frames"] and not interrupted:
        notes += filter(None, [likely_mistake(link, excerpt.samples, rate)])
    return Heard(link, core, reader.warnings + notes, interrupted)


class _FileReceiver(receiver):
    """Hands packets to a function, and not to a port."""

    on_data: Callable[[bytes], None]

    def deliver(self, packet: Packet) -> None:
        self.on_data(packet.data)


def _listen(args: argparse.Namespace, collector: Collector) -> Heard:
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
