# SPDX-License-Identifier: GPL-3.0-or-later
"""The sending and the listening end of `gr_otfs measure`, on any kind of radio."""

import argparse
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from ...common import interrupts
from ...common.errors import TooFewChannelsError
from ...measurement.outputs import Outputs
from ...measurement.plan import Plan
from ...measurement.sender import PlanSender
from ...measurement.session import Session
from ...radio.base import Input, Limits, Output, Radio, Tick
from ..radio_options import chosen_radio
from ..radios import lead_in_from, limits_from, radio_from
from ..status_line import StatusLine
from .options import link_of

_POLL_S = 0.01
_IDLE_S, _LONGEST_IDLE_S = 10.0, 3600.0
_FLIGHT_S = 1.0  # in `both`, from the last sample sent to giving up on hearing it
_FAREWELL_S = 10.0  # at most, to end a run that is cut short


@contextlib.contextmanager
def status(args: argparse.Namespace, text: Callable[[], str]) -> Iterator[Tick]:
    """Meanwhile, each tick may show `text()`."""
    with StatusLine(text) as line:
        yield (lambda: None) if args.quiet else line.tick


def send(args: argparse.Namespace, plan: Plan) -> dict[str, Any]:
    """Send the plan, and return what the report says of it. Ctrl-C tells the receiver, too."""
    with (
        _sending(args, radio_from(args, plan.gains[0]), plan) as (output, sender),
        status(args, lambda: _progress(output, plan)) as tick,
        interrupts.deferred(),
    ):
        deadline = math.inf
        while time.monotonic() < min(output.ended_at, deadline):
            output.poll()
            tick()
            time.sleep(_POLL_S)
            if interrupts.stop_requested() and not sender.is_cut_short:
                sender.is_cut_short, deadline = True, time.monotonic() + _FAREWELL_S
    return output.summary()


def _progress(output: Output, plan: Plan) -> str:
    return f"sent {output.frames} of {plan.frames} frames"


@contextlib.contextmanager
def _sending(
    args: argparse.Namespace, radio: Radio, plan: Plan, also_receiving: int = 0
) -> Iterator[tuple[Output, PlanSender]]:
    lead_in_s = lead_in_from(args, radio)
    try:
        output = radio.open_output(plan.link, plan.outputs, also_receiving)
    except TooFewChannelsError as error:
        if not plan.is_cabled:
            raise
        raise ValueError(
            f"{error}. To emulate a channel or noise for {plan.antennas} antennas, the transmitter "
            "needs a channel for each; to measure the air, leave out channel, speed and snr"
        ) from None
    with output:
        output.description["amplitude"] = args.amplitude
        sender = PlanSender(plan, output.description, lead_in_s)
        with status(args, lambda: _progress(output, plan)) as tick:
            output.load(sender, tick)
        yield output, sender


@contextlib.contextmanager
def listener(
    args: argparse.Namespace, own: dict[str, Any], plan: Plan | None, outputs: Outputs
) -> Iterator[tuple[Session, Callable[[Tick], None]]]:
    """A session, and the function that runs its stream. With a `plan`, that is sent too."""
    limits, output, expected = limits_from(args, _IDLE_S), None, None
    with contextlib.ExitStack() as stack:
        if plan is None:
            antennas = max(own.get("antennas", [1]))
            source = radio_from(args).open_input(
                lambda stored: link_of(own, stored), args.antennas, antennas
            )
        else:
            radio, second = _radios(args, plan)
            also_receiving = plan.antennas if second is radio else 0
            output, sender = stack.enter_context(_sending(args, radio, plan, also_receiving))
            source = second.open_echo(plan.link, plan.outputs, plan.antennas)
            expected = sender.run, plan
        stack.enter_context(source)
        session = Session(source.link, source.sample_rate, own, expected, source.channels)
        session.notes = source.warnings
        session.radios["receiver"] = source.description
        session.radios["transmitter"] = output.description if output else {}
        outputs.attach(session, source.frequency_hz)
        idle_s = vars(args).get("idle")
        yield session, _Hearing(session, source, outputs, output, limits, idle_s).run


def _radios(args: argparse.Namespace, plan: Plan) -> tuple[Radio, Radio]:
    """The one that sends, and the one that receives."""
    radio = radio_from(args, plan.gains[0])
    if chosen_radio(args) != chosen_radio(args, receiving=True):
        return radio, radio_from(args, receiving=True)
    if not radio.is_full_duplex:
        raise ValueError(
            "this radio cannot receive while it sends: name a second one with --rx-soapy or "
            "--rx-usrp, or use send and receive"
        )
    return radio, radio


class _Hearing:
    """Finding markers comes first, so that a radio is stopped soon after the transmitter."""

    def __init__(
        self,
        session: Session,
        source: Input,
        outputs: Outputs,
        sending: Output | None,
        limits: Limits,
        idle_s: float | None,
    ) -> None:
        self._session, self._source, self._outputs = session, source, outputs
        self._sending, self._limits, self._idle_s = sending, limits, idle_s

    def run(self, tick: Tick) -> None:
        """Until the plan has ended, the time is up, or Ctrl-C."""
        session, source, sending = self._session, self._source, self._sending
        for samples, gaps in source.chunks(self._limits):
            if sending:
                sending.poll()
            if samples.size:
                self._outputs.capture(samples, gaps)
                session.push(samples, gaps)
            if self._is_over():
                source.stop()
            while not (source.has_backlog or interrupts.stop_requested()) and session.score():
                self._outputs.save()
                tick()
            tick()
        session.stream_fault = source.stream_fault
        if sending:
            sending.close()
            sent = sending.summary()
            said = [*sent.get("warnings", []), *sent.get("faults", [])]
            session.notes += [each for each in said if each not in session.notes]
        elif not (
            session.scanner.markers or session.scanner.packets or interrupts.stop_requested()
        ):
            session.notes += filter(None, [source.chunks_mistake()])

    def _is_over(self) -> bool:
        session = self._session
        if session.has_ended:
            return True
        if self._sending:
            return time.monotonic() > self._sending.ended_at + _FLIGHT_S
        if not session.counted:
            return False
        given_s = self._idle_s
        return session.quiet_s > (
            _usual_idle_s(session.counted.plan) if given_s is None else given_s
        )


def _usual_idle_s(plan: Plan) -> float:
    """The lower gains of a sweep may not be heard at all."""
    weaker = sum(gain != plan.gains[0] for gain, _ in plan.round)
    train_s = len(plan.train(0)) * plan.link.burst_len / plan.link.sample_rate
    return min(_IDLE_S + weaker * (1 + 4 * train_s), _LONGEST_IDLE_S)
