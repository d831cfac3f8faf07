"""`gr_otfs tx`: send a file as packets, to a USRP or a recording."""

import argparse
import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.transmitter import transmitter
from ..common.checks import real_number, whole_number
from ..common.units import with_prefix
from ..dsp.resample import resample_chunks
from ..link.clock import Time, later
from ..link.mcs import Mcs
from ..link.packets import Splitter
from ..link.settings import DEFAULT_AMPLITUDE, Link
from ..link.transfer import Sender
from ..link.transmit import check_amplitude, make_bursts
from ..radio.recording import create_recording
from ..radio.usrp import open_sink, read_back
from .flowgraph import Feeder, run_to_end
from .link_options import (
    add_link_options,
    at_true_rate,
    link_from,
    radio_from,
    refuse_overwriting,
    refuse_unused,
)
from .options import number
from .report import DONE, INCOMPLETE, Report
from .status_line import StatusLine

_LEAD_S = 0.2  # from now to the first timed burst that the radio can be sure to make
_DRAIN_S = 0.4  # for what the radio still holds when the flowgraph has ended


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--in", dest="source", required=True, metavar="FILE", help="what to send; - is a pipe")
    add("--mcs", default="qpsk-1/2", help="bpsk to 256qam; 1/3 to 5/6 (default qpsk-1/2)")
    add("--amplitude", type=number, default=DEFAULT_AMPLITUDE, help="(default 0.25)")
    add("--repeat", type=int, default=1, metavar="TIMES", help="0 is until Ctrl-C (default 1)")
    add("--period", type=number, metavar="S", help="from the start of one repeat to the next")
    add("--start-in", type=number, metavar="S", help="time the first burst this far ahead")
    add_link_options(parser)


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
        plan = _Plan(args, link, Sender(file, link.payload_bytes(args.mcs)))
        with StatusLine(plan.progress) as line:
            details = (_record if args.usrp is None else _radiate)(args, plan, line)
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


class _Plan:
    """What is sent, and when."""

    def __init__(self, args: argparse.Namespace, link: Link, sender: Sender) -> None:
        self.link, self.sender, self.mcs = link, sender, Mcs.parse(args.mcs)
        self.repeats_done = 0
        self._repeats = whole_number("--repeat", args.repeat, 0, 10**9)
        self._period = None if args.period is None else real_number("--period", args.period, 0, 1e6)
        self._start = (
            None if args.start_in is None else real_number("--start-in", args.start_in, 0, 1e6)
        )
        if args.iq and not self._repeats and args.iq != "-":
            raise ValueError("--repeat 0 would fill the disk: give a number of repeats")
        length = sender.frames() * link.burst_len / link.sample_rate
        if self._period is not None and self._period < length:
            raise ValueError(
                f"--period must be at least {length:.6g} s, which the file takes to send"
            )

    def packets(self, lead: float = 0.0) -> Iterator[tuple[bytes, bool, float | None]]:
        """Each packet, whether its repeat goes on, and if timed its time: at least `lead`."""
        for repeat in range(self._repeats) if self._repeats else itertools.count():
            timed = self._period is not None or (self._start is not None and not repeat)
            due = max(self._start or 0, lead) + repeat * (self._period or 0) if timed else None
            for packet, more in self.sender.packets():
                yield packet, more, due
                due = None
            self.repeats_done += 1

    def progress(self) -> str:
        """For the status line."""
        size, read = self.sender.size, self.sender.bytes_read
        share = f"{100 * (read % size) // size}% of " if size else ""
        return f"{with_prefix(read, 'B')} sent; {share}repeat {self.repeats_done + 1}"


def _record(args: argparse.Namespace, plan: _Plan, line: StatusLine) -> dict[str, Any]:
    link, layout = plan.link, plan.link.layout
    rate = link.sample_rate if args.rate is None else args.rate
    if rate < link.occupied_hz:
        raise ValueError(f"--rate must be at least {link.occupied_hz:.10g}, the signal's width")
    split, frames = Splitter(layout), 0

    def chunks() -> Iterator[np.ndarray]:
        nonlocal frames
        written = 0
        for packet, _, due in plan.packets():
            silence = 0 if due is None else max(0, round(due * link.sample_rate) - written)
            for start in range(0, silence, 2**17):
                yield np.zeros(min(2**17, silence - start), np.complex64)
            bursts = make_bursts(layout, split(packet, plan.mcs), args.amplitude)
            yield bursts
            written += silence + bursts.size
            frames += bursts.size // link.burst_len

    path = args.stdout_path if args.iq == "-" else args.iq
    with create_recording(path, rate, link.to_dict(), args.format, args.freq) as writer:
        for chunk in resample_chunks(chunks(), link.sample_rate, rate, link.occupied_hz):
            writer.write(chunk)
            line.tick()
    return {"frames": frames, "samples": writer.samples, "sample_rate": rate}


def _radiate(args: argparse.Namespace, plan: _Plan, line: StatusLine) -> dict[str, Any]:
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
