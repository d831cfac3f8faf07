# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs measure --usrp`: the flowgraph around the radios."""

import argparse
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr

from ..blocks.trains import SpoolSink
from ..common import interrupts
from ..common.checks import real_number
from ..link.settings import Link
from ..measurement.outputs import Outputs
from ..measurement.plan import Plan
from ..measurement.session import Session
from ..radio.usrp import open_sink, open_source
from .flowgraph import connect_all, run_to_end
from .measure_options import antennas_of, link_of
from .measure_recording import Listen
from .measure_transmission import Transmission
from .radio_options import OpenRadio, open_radio
from .status_line import StatusLine

_TICK_S, _WORK_S = 0.01, 0.1
_IDLE_S, _LONGEST_IDLE_S = 10.0, 3600.0
_FLIGHT_S = 1.0  # in `both`, from the last sample sent to giving up on hearing it


class _SendingGraph(gr.top_block):
    """Calls `before_stop` while its blocks still run."""

    before_stop: Callable[[], None]

    def stop(self) -> None:
        self.before_stop()
        super().stop()


def send(args: argparse.Namespace, plan: Plan) -> dict[str, Any]:
    """Send the plan, and return what the report says of it."""
    top = _SendingGraph()
    with (
        _transmission(args, plan, top, plan.outputs) as sending,
        StatusLine(sending.progress) as line,
    ):
        top.before_stop = sending.cut_short

        def tick() -> None:
            sending.tick()
            if not args.quiet:
                line.tick()

        run_to_end(top, tick, _TICK_S)
    return sending.summary()


@contextlib.contextmanager
def listener(
    args: argparse.Namespace, own: dict[str, Any], plan: Plan | None, outputs: Outputs
) -> Iterator[tuple[Session, Listen]]:
    """A session on a radio. With a `plan`, that is sent meanwhile."""
    limits = [vars(args).get(name) for name in ("duration", "idle")]
    duration, idle = (
        None if value is None else real_number(f"--{name}", value, 0)
        for name, value in zip(("duration", "idle"), limits, strict=True)
    )
    link, top = plan.link if plan else link_of(own), gr.top_block()
    with contextlib.ExitStack() as stack:
        device, antennas = vars(args).get("rx_usrp") or args.usrp, antennas_of(own, plan)
        sending = None
        if plan:  # a B210 cannot stream two channels one way and one the other
            outputs_open = antennas if device == args.usrp else plan.outputs
            sending = stack.enter_context(_transmission(args, plan, top, outputs_open))
        own_radio = {"usrp": device, "gain": args.rx_gain, "antenna": args.rx_antenna}
        radio = _open(args, link, open_source, antennas, **own_radio)
        sink = SpoolSink(link, radio.sample_rate, antennas)
        stack.callback(sink.spool.close)
        connect_all(top, radio.block, sink, antennas)
        expected = (sending.sender.run, sending.sender.plan) if sending else None
        session = Session(link, radio.sample_rate, own, expected, antennas)
        session.notes += radio.warnings
        session.radios["receiver"] = _describe(device, radio, antennas)
        session.radios["transmitter"] = sending.radio if sending else {}
        outputs.attach(session, args.freq)
        hearing = _Hearing(session, sink, outputs, sending, duration or math.inf, idle)
        yield session, lambda tick: hearing.run(top, tick)


class _Hearing:
    """Finding markers comes first, so that the radio is stopped soon after the transmitter."""

    def __init__(
        self,
        session: Session,
        sink: SpoolSink,
        outputs: Outputs,
        sending: Transmission | None,
        duration_s: float,
        idle_s: float | None,
    ) -> None:
        self._session, self._sink, self._outputs, self._sending = session, sink, outputs, sending
        self._duration_s, self._idle_s = duration_s, idle_s

    def run(self, top: Any, tick: Callable[[], None]) -> None:
        """Until the plan has ended, the time is up, or Ctrl-C."""
        session, sending = self._session, self._sending

        def work() -> bool:
            until = time.monotonic() + _WORK_S
            if sending:
                sending.tick()
            while time.monotonic() < until and (self._scan() or session.score()):
                self._outputs.save()
            tick()
            return self._is_over()

        run_to_end(top, work, _TICK_S)
        if sending:
            sending.close()
        deadline = time.monotonic() + _FLIGHT_S
        while not session.has_ended and self._scan():
            tick()
            if interrupts.stop_requested() and time.monotonic() > deadline:
                break
        session.notes += [str(self._sink.error)] * bool(self._sink.error)
        if sending:
            session.notes += [*sending.summary()["warnings"], *sending.summary()["faults"]]

    def _scan(self) -> bool:
        if not self._sink.spool:
            return False
        samples, gaps = self._sink.spool.get()
        self._outputs.capture(samples, gaps)
        self._session.push(samples, gaps)
        return True

    def _is_over(self) -> bool:
        session, sink = self._session, self._sink
        if session.has_ended or sink.error or sink.samples > self._duration_s * session.sample_rate:
            return True
        if self._sending:
            return time.monotonic() > self._sending.ended_at + _FLIGHT_S
        if not session.counted:
            return False
        return session.quiet_s > (
            _idle_s(session.counted.plan) if self._idle_s is None else self._idle_s
        )


def _idle_s(plan: Plan) -> float:
    """The lower gains of a sweep may not be heard at all."""
    weaker = sum(gain != plan.gains[0] for gain, _ in plan.round)
    train_s = len(plan.train(0)) * plan.link.burst_len / plan.link.sample_rate
    return min(_IDLE_S + weaker * (1 + 4 * train_s), _LONGEST_IDLE_S)


def _transmission(args: argparse.Namespace, plan: Plan, top: Any, channels: int) -> Transmission:
    try:
        radio = _open(args, plan.link, open_sink, channels, gain=plan.gains[0])
    except ValueError as error:
        if not (plan.is_cabled and str(error).startswith("too few channels")):
            raise
        raise ValueError(
            f"{error}. To emulate a channel or noise for {plan.antennas} antennas, the transmitter "
            "needs a channel for each; to measure the air, leave out channel, speed and snr"
        ) from None
    described = _describe(args.usrp, radio, channels) | {"amplitude": args.amplitude}
    return Transmission(plan, radio, described, top, channels)


def _open(
    args: argparse.Namespace, link: Link, opener: Any, channels: int, **own: Any
) -> OpenRadio:
    return open_radio(argparse.Namespace(**vars(args) | own), link, opener, channels)


def _describe(device: str, radio: OpenRadio, channels: int) -> dict[str, Any]:
    """What the radio is really set to."""
    block = radio.block
    return {
        "device": device,
        "channels": channels,
        "frequency_hz": block.get_center_freq(0),
        "sample_rate": radio.sample_rate,
        "gain_db": block.get_gain(0),
        "antenna": block.get_antenna(0),
        "clock_source": block.get_clock_source(0),
        "master_clock_hz": block.get_clock_rate(0),
    }
