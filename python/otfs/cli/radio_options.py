"""The options of `tx --usrp` and `rx --usrp`."""

import argparse
import dataclasses
import logging

from ..link.settings import Link
from ..radio.usrp import RadioSettings
from .options import number

log = logging.getLogger("gnuradio.otfs")


def add_radio_options(parser: argparse.ArgumentParser, receiving: bool) -> list[argparse.Action]:
    """Add the radio's group. Return the options that mean nothing without a radio."""
    add = parser.add_argument_group("radio").add_argument
    frequency = add(
        "--freq", type=number, metavar="HZ", help="such as 2.45G; a radio has no default"
    )
    own = [
        add("--gain", type=number, metavar="DB", help="(default: the device's)"),
        add("--antenna", metavar="PORT", help="such as TX/RX or RX2"),
        add(
            "--lo-offset", type=number, metavar="HZ", help="moves the oscillator's leak out of band"
        ),
        add("--clock-source", metavar="NAME", help="internal, external or gpsdo"),
    ]
    if receiving:
        own += [
            frequency,  # `tx` also writes it into a recording
            add(
                "--duration", type=number, metavar="S", help="listen to the radio this long at most"
            ),
            add(
                "--idle",
                type=number,
                metavar="S",
                help="give up this long after a packet (default 5)",
            ),
        ]
    return own


def radio_from(args: argparse.Namespace, link: Link) -> RadioSettings:
    """The radio's settings."""
    if args.freq is None:
        raise ValueError("--usrp needs --freq: give a frequency that you are allowed to use")
    return RadioSettings(
        args.usrp,
        args.freq,
        link.sample_rate,
        args.gain,
        args.antenna,
        args.lo_offset or 0.0,
        args.clock_source,
    )


def at_true_rate(link: Link, sample_rate: float) -> Link:
    """The link as it is on a radio that runs at `sample_rate`."""
    if abs(sample_rate / link.sample_rate - 1) < 1e-6:
        return link
    link = dataclasses.replace(link, spacing_hz=link.spacing_hz * sample_rate / link.sample_rate)
    log.warning("going on at that rate: the other end needs --spacing %.10g", link.spacing_hz)
    return link
