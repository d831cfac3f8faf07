"""The options of `tx --iq` and `rx --iq`."""

import argparse

from .options import number


def add_recording_options(
    parser: argparse.ArgumentParser, receiving: bool
) -> list[argparse.Action]:
    """Add the recording's group. Return the options that mean nothing without a recording."""
    add = parser.add_argument_group("recording").add_argument
    return [
        add("--format", metavar="NAME", help="cf32, sc16...; overrules the file's extension"),
        add("--rate", type=number, metavar="HZ", help="the recording's, if not the link's"),
    ]
