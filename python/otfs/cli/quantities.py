# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that are numbers with units. `doctor` shares them, so NumPy is not imported."""

import argparse
from collections.abc import Callable
from typing import Any, TypeVar

from ..common.vocabulary import term

T = TypeVar("T")
Add = Callable[..., argparse.Action]  # the `add_argument` of a parser or a group


def parsed_by(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse type that shows the message of `parse`'s ValueError after the option's name."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def add_number(add: Add, name: str, meaning: str, **more: Any) -> argparse.Action:
    """Add the option of a setting, with the flags and the unit that the vocabulary gives it."""
    found = term(name)
    form = {"type": parsed_by(found.number), "metavar": found.unit.replace("/", "").upper() or None}
    return add(*found.flags, help=meaning, **form | more)


def add_carrier(add: Add) -> None:
    """Add --freq."""
    add_number(add, "frequency_hz", "the carrier, such as 2.45G; a radio has no default")
