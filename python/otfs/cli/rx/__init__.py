# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs rx`: receive a file from a radio or a recording."""

import argparse
from typing import Any

from ...channels.matrix import MAX_STREAMS
from ...common import interrupts
from ...common.checks import whole_number
from ...common.claims import claimed, refuse_overlap
from ...common.terminal import escaped, log
from ...detectors import DETECTORS
from ...estimators import ESTIMATORS
from ...link.settings import Link
from ...link.transfer import Collector
from ...radio.base import Heard, Listener
from ...receivers.packets import Receiver
from ...reception.decoder import DEFAULT_ROUNDS, FrameDecoder
from ..link_options import add_link_options, link_from
from ..options import add_count, add_part, code_files
from ..radio_options import refuse_unused
from ..radios import limits_from, radio_from, recording_files
from ..report import Report
from ..status_line import StatusLine
from .output import open_output
from .report import progress, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--out", required=True, metavar="FILE", help="where to write what arrives; - is a pipe")
    add_part(add, "detector", DETECTORS, "turbo", default="turbo")
    add_part(add, "estimator", ESTIMATORS, "that of the pilots")
    add_count(
        add,
        "turbo_rounds",
        "N",
        "the most extra rounds for a frame that fails its CRC (default %(default)s)",
        default=DEFAULT_ROUNDS,
    )
    add("--no-suppression", action="store_true", help="leave interference in the samples")
    add_count(
        add,
        "threads",
        "N",
        "how many threads decode (default: one for each core, up to four)",
        default=0,
    )
    add_link_options(parser, receiving=True)


def run(args: argparse.Namespace) -> Report:
    """Receive. The status is 1 if any of the file is missing."""
    refuse_unused(args)
    inputs = recording_files(args, receiving=True) | code_files(args)
    refuse_overlap(inputs, {f"--out {args.out}": [args.out]})
    with claimed([args.out]), open_output(args.out) as output:
        heard = _listen(args, output)
        with interrupts.deferred():
            intact = output.finish()
    result = report(
        escaped(output.name), output, heard._replace(notes=heard.notes + output.notes), intact
    )
    result.data["out"] = output.name if output.started else None
    return result


def _listen(args: argparse.Namespace, collector: Collector) -> Heard:
    """Decode into `collector` until the file is complete, the time is up, or Ctrl-C."""
    limits, watched = limits_from(args), list[Receiver]()
    streams = whole_number("--streams", 1 if args.streams is None else args.streams, 1, MAX_STREAMS)
    settings = {name: vars(args)[name] for name in ("detector", "estimator", "turbo_rounds")}
    settings |= {"threads": args.threads, "suppress_interference": not args.no_suppression}

    def link_for(stored: dict[str, Any] | None) -> Link:
        link = link_from(args, stored)
        tried = FrameDecoder(link.layout, args.detector, estimator=args.estimator)  # radio unopened
        if args.turbo_rounds != DEFAULT_ROUNDS and not tried.rounds:
            log.warning("--turbo-rounds changes nothing here: it needs an iterative detector")
        return link

    def watch(receiver: Receiver) -> None:
        watched[:] = [receiver]
        line.tick()

    def text() -> str:
        if source.is_stalled:
            return "no samples are coming from the radio"
        return progress(collector, watched[0].status()) if watched else ""

    listener = Listener(
        collector.take, lambda: collector.started, lambda: collector.complete, watch
    )
    with (
        radio_from(args).open_input(link_for, args.antennas, streams) as source,
        StatusLine(text) as line,
    ):
        return source.decode(settings, listener, limits)
