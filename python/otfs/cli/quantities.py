# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that are numbers with units. `doctor` shares them, so NumPy is not imported."""

import argparse
from collections.abc import Callable
from typing import TypeVar

from ..common.units import CARRIER, Magnitude, frequency, quantity

T = TypeVar("T")


def parsed_by(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse type that shows the message of `parse`'s ValueError after the option's name."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def number_in(unit: str) -> Callable[[str], float]:
    """An argparse type for values such as 2.45G or 2.45GHz. `unit` is as for `quantity`."""
    return parsed_by(lambda text: quantity(text, unit))


def frequency_of(kind: Magnitude) -> Callable[[str], float]:
    """As `number_in`, and refuse a value whose prefix was forgotten, as in `--freq 2.4`."""
    return parsed_by(lambda text: frequency(text, kind))


def add_carrier(add: Callable[..., argparse.Action]) -> None:
    """Add --freq, with a group's `add_argument`."""
    add(
        "--freq",
        type=frequency_of(CARRIER),
        metavar="HZ",
        help="the carrier, such as 2.45G; a radio has no default",
    )
