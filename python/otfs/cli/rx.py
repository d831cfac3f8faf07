# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs rx`: receive a file from a USRP or a recording."""

import argparse

from ..common import interrupts
from ..common.claims import claimed, refuse_overlap
from ..common.terminal import escaped
from ..detectors import DETECTORS
from ..estimators import ESTIMATORS
from ..reception.decoder import DEFAULT_ROUNDS
from .link_options import add_link_options, recording_files, refuse_unused
from .options import code_files, part_help, part_name, whole
from .report import Report
from .rx_output import open_output
from .rx_radio import listen
from .rx_recording import replay
from .rx_report import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--out", required=True, metavar="FILE", help="where to write what arrives; - is a pipe")
    add(
        "--detector",
        "--method",
        type=part_name("detector", DETECTORS),
        default="turbo",
        metavar="NAME",
        help=part_help(DETECTORS, "turbo"),
    )
    add(
        "--estimator",
        type=part_name("estimator", ESTIMATORS),
        metavar="NAME",
        help=part_help(ESTIMATORS, "that of the pilots"),
    )
    add(
        "--turbo-rounds",
        type=whole,
        default=DEFAULT_ROUNDS,
        metavar="N",
        help="the most extra rounds for a frame that fails its CRC (default %(default)s)",
    )
    add("--no-suppression", action="store_true", help="leave interference in the samples")
    add(
        "--threads",
        type=whole,
        default=0,
        metavar="N",
        help="how many threads decode (default: one for each core, up to four)",
    )
    add_link_options(parser, receiving=True)


def run(args: argparse.Namespace) -> Report:
    """Receive. The status is 1 if any of the file is missing."""
    refuse_unused(args)
    inputs = recording_files(args, receiving=True) | code_files(args)
    refuse_overlap(inputs, {f"--out {args.out}": [args.out]})
    with claimed([args.out]), open_output(args.out) as output:
        heard = (replay if args.usrp is None else listen)(args, output)
        with interrupts.deferred():
            intact = output.finish()
    result = report(
        escaped(output.name), output, heard._replace(notes=heard.notes + output.notes), intact
    )
    result.data["out"] = output.name if output.started else None
    return result
