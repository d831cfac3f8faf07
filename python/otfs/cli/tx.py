"""`gr_otfs tx`: send a file as packets, to a USRP or a recording."""

import argparse

from ..common.units import with_prefix
from ..link.settings import DEFAULT_AMPLITUDE
from ..link.transfer import Sender
from ..link.transmit import check_amplitude
from .link_options import add_link_options, link_from, refuse_overwriting, refuse_unused
from .options import number
from .report import DONE, INCOMPLETE, Report
from .status_line import StatusLine
from .tx_plan import Plan
from .tx_radio import radiate
from .tx_recording import record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--in", dest="source", required=True, metavar="FILE", help="what to send; - is a pipe")
    add("--mcs", default="qpsk-1/2", help="bpsk to 256qam; 1/3 to 5/6 (default qpsk-1/2)")
    add("--amplitude", type=number, default=DEFAULT_AMPLITUDE, help="(default 0.25)")
    add("--repeat", type=int, default=1, metavar="TIMES", help="0 is until Ctrl-C (default 1)")
    add("--period", type=number, metavar="S", help="from the start of one repeat to the next")
    add("--start-in", type=number, metavar="S", help="time the first burst this far ahead")
    add_link_options(parser, receiving=False)


def run(args: argparse.Namespace) -> Report:
    """Send. The status is 1 if Ctrl-C came before the file had gone once."""
    refuse_unused(args)
    link = link_from(args)
    check_amplitude(args.amplitude)
    try:
        file = open("/dev/stdin" if args.source == "-" else args.source, "rb")  # noqa: SIM115
    except OSError as error:
        raise ValueError(f"cannot read {args.source}: {error.strerror}") from None
    with file:
        if args.repeat != 1 and not file.seekable():
            raise ValueError("--repeat needs a file: a pipe can be read only once")
        refuse_overwriting(args.source, args.iq)
        plan = Plan(args, link, Sender(file, link.payload_bytes(args.mcs)))
        with StatusLine(plan.progress) as line:
            details = (record if args.usrp is None else radiate)(args, plan, line)
    data = {"link": plan.link.to_dict(), "mcs": plan.mcs.name, "bytes": plan.sender.bytes_read}
    data |= {"repeats": plan.repeats_done, **details}
    seconds = details["frames"] * link.burst_len / plan.link.sample_rate
    text = (
        f"sent {data['bytes']} bytes in {details['frames']} frames of {plan.mcs}: {seconds:.4g} s "
        f"at {with_prefix(details['sample_rate'], 'samples/s')}"
    )
    if not plan.repeats_done:
        text += "\ninterrupted before the end of the file"
    return Report(data, text, DONE if plan.repeats_done else INCOMPLETE, args.iq == "-")
