# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of `tx --iq` and `rx --iq`."""

import argparse

from ..common.units import SAMPLE_RATE, frequency
from .quantities import add_number, parsed_by
from .radio_options import only_with


def add_recording_options(parser: argparse.ArgumentParser, receiving: bool) -> None:
    """Add the recording's group."""
    add = parser.add_argument_group("recording").add_argument
    rate = {"type": parsed_by(lambda text: frequency(text, SAMPLE_RATE)), "metavar": "HZ"}
    own = [
        add("--format", metavar="NAME", help="of the samples: cf32, sc16, cu8..."),
        add_number(add, "sample_rate", "the recording's sample rate, if not the link's", **rate),
    ]
    if receiving:
        own += [
            add_number(add, "offset_hz", "how far the link lies above the recording's centre"),
            add(
                "--variable",
                metavar="NAME",
                help="the array to read from a .mat or .npz file; I,Q names two real ones",
            ),
            add("--swap-iq", action="store_true", help="for a recording with Q before I"),
        ]
    only_with(parser, own, "iq")
