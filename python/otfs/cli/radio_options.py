# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of `tx --usrp` and `rx --usrp`."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

from ..link.settings import Link
from ..radio.plan import RadioPlan
from ..radio.rates import same_rate
from ..radio.usrp import RadioSettings, read_back
from .options import add_carrier, number_in


class OpenRadio(NamedTuple):
    """A tuned USRP block."""

    block: Any
    sample_rate: float
    warnings: list[str]


class _OneOrEach(argparse.Action):
    """Stores one value for all channels as it is, and one for each as a list."""

    def __call__(self, parser: Any, args: Any, values: Any, option: Any = None) -> None:
        setattr(args, self.dest, values[0] if len(values) == 1 else values)


def add_radio_options(parser: argparse.ArgumentParser, receiving: bool) -> list[argparse.Action]:
    """Add the radio's group. Return the options that mean nothing without a radio."""
    add = parser.add_argument_group("radio").add_argument
    seconds: dict[str, Any] = {"type": number_in("s"), "metavar": "S"}
    add_carrier(add)
    own = [
        add(
            "--gain",
            type=number_in("dB"),
            nargs="+",
            action=_OneOrEach,
            metavar="DB",
            help="one for all channels, or one for each (default: the device's)",
        ),
        add(
            "--antenna",
            nargs="+",
            action=_OneOrEach,
            metavar="PORT",
            help="such as TX/RX or RX2; one for all channels, or one for each",
        ),
        add(
            "--lo-offset",
            type=number_in("Hz"),
            metavar="HZ",
            help="moves the oscillator's leak out of band",
        ),
        add("--clock-source", metavar="NAME", help="internal, external or gpsdo"),
    ]
    if receiving:
        own += [
            add("--duration", **seconds, help="listen to the radio this long at most"),
            add("--idle", **seconds, help="give up this long after a packet (default 5)"),
        ]
    return own


def open_radio(
    args: argparse.Namespace,
    link: Link,
    opener: Callable[[RadioSettings], Any],
    channels: int | None = None,
) -> OpenRadio:
    """Open the radio that the options name, at the clock and the rate that suit `link`.

    It has a channel for each of the link's streams, unless `channels` says otherwise.
    """
    if args.freq is None:
        raise ValueError("--usrp needs --freq: give a frequency that you are allowed to use")
    lo_offset_hz, channels = args.lo_offset or 0.0, channels or link.streams
    plan = RadioPlan(args.usrp, link, lo_offset_hz, channels).fit()
    settings = RadioSettings(
        plan.device,
        args.freq,
        plan.sample_rate,
        args.gain,
        args.antenna,
        lo_offset_hz,
        args.clock_source,
        link.occupied_hz,
        channels,
    )
    block = opener(settings)
    state = read_back(block, settings)
    as_planned = same_rate(state.sample_rate, plan.sample_rate)
    rate = plan.sample_rate if as_planned else state.sample_rate
    return OpenRadio(block, rate, [*plan.notes, *state.mismatches])
