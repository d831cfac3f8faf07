# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that several subcommands share."""

import argparse
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..common.checks import one_of
from ..common.parts import names_code, part, split_name
from ..common.streams import FileName
from ..common.units import quantity
from ..common.vocabulary import term
from ..dsp.grid import Grid
from ..link.settings import DEFAULT_AMPLITUDE
from .quantities import Add, add_number, parsed_by

_PART_OPTIONS = ("waveform", "pilots", "estimator", "detector", "method")


def _whole(text: str) -> int:
    if text.strip().isdecimal():
        return int(text)  # exactly, however large
    value = quantity(text)
    if not value.is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(value)


whole = parsed_by(_whole)  # such as 100, 1e4 or 10k


def add_count(add: Add, name: str, metavar: str | None, meaning: str, **more: Any) -> None:
    """Add an option that is a whole number."""
    add(*term(name).flags, type=whole, metavar=metavar, help=meaning, **more)


def add_choice(add: Add, name: str, choices: Collection[str], meaning: str, **more: Any) -> None:
    """Add an option that is one of some names, however it is spelled."""
    read = parsed_by(lambda text: one_of("it", text, choices))
    add(f"--{name.replace('_', '-')}", type=read, choices=choices, help=meaning, **more)


def add_part(add: Add, name: str, built_in: Mapping[str, Any], usual: str, **more: Any) -> None:
    """Add an option that is a built-in part, or `my.py:name`, which is not loaded yet."""
    kind = kind_of_part(name)

    def read(text: str) -> str:
        if not names_code(text):
            return part(kind, text, built_in).name
        split_name(kind, text)
        return text

    meaning = f"{', '.join(built_in)} or my.py:name (default {usual})"
    add(*term(name).flags, type=parsed_by(read), metavar="NAME", help=meaning, **more)


def kind_of_part(name: str) -> str:
    """What messages call the value of an option."""
    return "pilot scheme" if name == "pilots" else name


def code_files(args: argparse.Namespace) -> dict[str, list[FileName]]:
    """The files of the user's parts, as inputs for `refuse_overlap`."""
    given = {kind: getattr(args, kind, "") for kind in _PART_OPTIONS}
    return {
        f"the code {name}": [split_name(kind, name).path]
        for kind, name in given.items()
        if names_code(name)
    }


def add_amplitude(add: Add) -> None:
    """Add --amplitude."""
    meaning = "root mean square of the samples, up to 0.35 (default %(default)g)"
    add_number(add, "amplitude", meaning, default=DEFAULT_AMPLITUDE)


def add_outputs(add: Add, kinds: Sequence[str], note: str = "") -> None:
    """Add --out, for several files, and --out-format."""
    meaning = f"write .{', .'.join(kinds)} or - (a pipe){note}"
    add("--out", nargs="+", action="extend", default=[], metavar="FILE", help=meaning)
    add_choice(add, "out_format", kinds, "what a pipe gets (default json)", default="json")


def add_grid_options(parser: argparse.ArgumentParser) -> Add:
    """Add the grid's sizes and the subcarrier spacing as a group. Those not given are None."""
    add = parser.add_argument_group("grid").add_argument
    add_count(add, "delay_bins", "M", "the number of subcarriers (default 512)")
    add_count(add, "doppler_bins", "N", "OFDM symbols in a frame (default 16)")
    add_count(add, "guard_len", "G", "samples of prefix or zeros (default 36)")
    add_number(add, "spacing_hz", "between subcarriers (default 15k)")
    return add


def grid_from(args: argparse.Namespace, base: Grid) -> Grid:
    """`base`, changed by the options that were given."""
    given = {field.name: getattr(args, field.name, None) for field in dataclasses.fields(Grid)}
    return dataclasses.replace(base, **{k: v for k, v in given.items() if v is not None})
