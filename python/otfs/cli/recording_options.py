# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of `tx --iq` and `rx --iq`."""

import argparse

from ..common.units import SAMPLE_RATE
from .quantities import frequency_of, number_in
from .radio_options import only_with


def add_recording_options(parser: argparse.ArgumentParser, receiving: bool) -> None:
    """Add the recording's group."""
    add = parser.add_argument_group("recording").add_argument
    hertz, rate = number_in("Hz"), frequency_of(SAMPLE_RATE)
    own = [
        add("--format", metavar="NAME", help="of the samples: cf32, sc16, cu8..."),
        add(
            "--rate",
            type=rate,
            metavar="HZ",
            help="the recording's sample rate, if it is not the link's",
        ),
    ]
    if receiving:
        own += [
            add(
                "--offset",
                type=hertz,
                metavar="HZ",
                help="how far the link lies above the recording's centre",
            ),
            add(
                "--variable",
                metavar="NAME",
                help="the array to read from a .mat or .npz file; I,Q names two real ones",
            ),
            add("--swap-iq", action="store_true", help="for a recording with Q before I"),
        ]
    only_with(parser, own, "iq")
