# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs tx`: send a file as packets, to a radio or a recording."""

import argparse
import itertools

from ...coding.mcs import Mcs
from ...common.claims import claimed, refuse_overlap
from ...common.streams import open_input
from ...common.terminal import escaped
from ...common.units import with_prefix
from ...common.vocabulary import term
from ...link.transfer import FileSender
from ...link.transmit import check_amplitude
from ...radio.schedule import Schedule
from ..link_options import add_link_options, link_from
from ..options import add_amplitude, add_count, code_files
from ..quantities import add_number, parsed_by
from ..radio_options import refuse_unused
from ..radios import lead_in_from, radio_from, recording_files
from ..report import DONE, INCOMPLETE, Report
from ..status_line import StatusLine


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--in", dest="source", required=True, metavar="FILE", help="what to send; - is a pipe")
    add(
        *term("mcs").flags,
        type=parsed_by(Mcs.parse),
        default="qpsk-1/2",
        help="modulation, bpsk to 256qam, and code rate, 1/3 to 5/6 (default qpsk-1/2)",
    )
    add_amplitude(add)
    add_count(
        add,
        "repeat",
        "TIMES",
        "how often to send the file; 0 is until Ctrl-C (default 1)",
        default=1,
    )
    add_number(add, "period_s", "seconds from the start of one repeat to the next")
    add_number(add, "start_in_s", "send the first burst this many seconds from now")
    add_link_options(parser, receiving=False)


def run(args: argparse.Namespace) -> Report:
    """Send. The status is 1 if the radio lost bursts, or Ctrl-C came before the file had gone."""
    refuse_unused(args)
    link = link_from(args)
    check_amplitude(args.amplitude)
    recording = recording_files(args, receiving=False)
    refuse_overlap({f"--in {args.source}": [args.source]} | code_files(args), recording)
    with open_input(args.source) as file, claimed(itertools.chain(*recording.values())):
        if args.repeat != 1 and not file.seekable():
            raise ValueError("--repeat needs a file: a pipe can be read only once")
        radio, sender = radio_from(args, args.gain), FileSender(file, link.payload_bytes(args.mcs))
        times = lead_in_from(args, radio), args.repeat, args.period, args.start_in
        plan = Schedule(link, sender, Mcs.parse(args.mcs), args.amplitude, *times)
        with StatusLine(plan.progress) as line:
            details = radio.send_packets(plan, line.tick)
    data = {"link": plan.link.to_dict(), "mcs": plan.mcs.name, "bytes": plan.sender.bytes_read}
    data |= {"repeats": plan.repeats_done, **details}
    seconds = details["frames"] * link.burst_len / plan.link.sample_rate
    text = (
        f"sent {data['bytes']} bytes in {details['frames']} frames of {plan.mcs}: {seconds:.4g} s "
        f"at {with_prefix(details['sample_rate'], 'samples/s')}"
    )
    faults = list(details.get("faults", []))
    if not plan.repeats_done:
        faults.append("interrupted before the end of the file")
    return Report(data, "\n".join([text, *map(escaped, faults)]), INCOMPLETE if faults else DONE)
