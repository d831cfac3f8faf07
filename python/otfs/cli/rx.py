"""`gr_otfs rx`: receive a file from a USRP or a recording."""

import argparse

from ..common.draft import Draft
from ..link.detect import DEFAULT_ROUNDS
from ..link.transfer import Collector
from .link_options import add_link_options, refuse_overwriting, refuse_unused
from .report import Report
from .rx_radio import listen
from .rx_recording import replay
from .rx_report import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--out", required=True, metavar="FILE", help="where to write what arrives")
    add("--detector", choices=("turbo", "mmse"), default="turbo", help="(default turbo)")
    add(
        "--turbo-rounds",
        type=int,
        default=DEFAULT_ROUNDS,
        metavar="N",
        help="the most a frame gets",
    )
    add("--threads", type=int, default=0, metavar="N", help="that decode (default: one a core)")
    add_link_options(parser, receiving=True)


def run(args: argparse.Namespace) -> Report:
    """Receive. The status is 1 if any of the file is missing."""
    refuse_unused(args)
    refuse_overwriting(args.iq, args.out)
    draft = Draft.opened(args.out)
    collector = Collector(draft.file)
    try:
        if args.out == "-" or not draft.file.seekable():
            raise ValueError("--out must be a file: pieces are written at their offsets")
        heard = (replay if args.usrp is None else listen)(args, collector)
        intact = collector.finish()
    finally:
        try:
            if collector.started:  # whatever happened, keep it; else leave an earlier file alone
                draft.commit()
        finally:
            draft.discard()
    return report(args.out, collector, heard, intact)
