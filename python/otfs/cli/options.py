# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that several subcommands share."""

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ..common.checks import one_of
from ..common.parts import names_code, part, split_name
from ..common.streams import FileName
from ..common.units import SPACING, quantity
from ..dsp.grid import Grid
from .quantities import frequency_of, number_in, parsed_by

_PART_OPTIONS = ("waveform", "pilots", "estimator", "detector", "method")


def _whole(text: str) -> int:
    if text.strip().isdecimal():
        return int(text)  # exactly, however large
    value = quantity(text)
    if not value.is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(value)


def name_among(choices: Iterable[str]) -> Callable[[str], str]:
    """An argparse type for one of some names, however it is spelled."""
    names = tuple(choices)
    return parsed_by(lambda text: one_of("it", text, names))


def part_name(kind: str, built_in: Mapping[str, Any]) -> Callable[[str], str]:
    """An argparse type for a built-in part, or for `my.py:name`, which is not loaded yet."""

    def read(text: str) -> str:
        if not names_code(text):
            return part(kind, text, built_in).name
        split_name(kind, text)
        return text

    return parsed_by(read)


def part_help(built_in: Iterable[str], default: str) -> str:
    """The help of an option that has the type `part_name`."""
    return f"{', '.join(built_in)} or my.py:name (default {default})"


def code_files(args: argparse.Namespace) -> dict[str, list[FileName]]:
    """The files of the user's parts, as inputs for `refuse_overlap`."""
    given = {kind: getattr(args, kind, "") for kind in _PART_OPTIONS}
    return {
        f"the code {name}": [split_name(kind, name).path]
        for kind, name in given.items()
        if names_code(name)
    }


number = number_in("")
whole = parsed_by(_whole)  # such as 100, 1e4 or 10k


def add_out_format(add: Callable[..., argparse.Action], kinds: Sequence[str]) -> None:
    """Add --out-format, with a group's `add_argument`."""
    add(
        "--out-format",
        type=name_among(kinds),
        choices=kinds,
        default="json",
        help="what a pipe gets (default json)",
    )


def add_grid_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Add the grid's sizes and the subcarrier spacing. Those not given are None."""
    group = parser.add_argument_group("grid")
    group.add_argument(
        "--delay-bins", type=whole, metavar="M", help="the number of subcarriers (default 512)"
    )
    group.add_argument(
        "--doppler-bins", type=whole, metavar="N", help="OFDM symbols in a frame (default 16)"
    )
    group.add_argument(
        "--guard-len", type=whole, metavar="G", help="samples of prefix or zeros (default 36)"
    )
    group.add_argument(
        "--spacing",
        type=frequency_of(SPACING),
        metavar="HZ",
        help="between subcarriers (default 15k)",
    )
    return group


def grid_from(args: argparse.Namespace, base: Grid) -> Grid:
    """`base`, changed by the options that were given."""
    given = {field.name: getattr(args, field.name, None) for field in dataclasses.fields(Grid)}
    return dataclasses.replace(base, **{k: v for k, v in given.items() if v is not None})
