# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that `tx` and `rx` share."""

import argparse
import dataclasses
import shlex
from typing import Any

from ..common.parts import names_code, part
from ..link.settings import PRESETS, Link
from ..pilots import PILOTS
from ..waveforms import WAVEFORMS
from .options import add_choice, add_count, add_grid_options, add_part, grid_from, kind_of_part
from .radio_options import add_radio_choice, add_radio_options
from .recording_options import add_recording_options

_PARTS: dict[str, dict[str, Any]] = {"waveform": WAVEFORMS, "pilots": PILOTS}


def add_link_options(parser: argparse.ArgumentParser, receiving: bool) -> None:
    """Add the medium, the link, and the settings of a radio and of a recording."""
    add_radio_choice(parser)
    add = add_grid_options(parser)
    add_choice(
        add,
        "preset",
        PRESETS,
        "a grid and its spacing, which the other options then change (default: default)",
    )
    add_part(add, "waveform", WAVEFORMS, "otfs")
    add_part(add, "pilots", PILOTS, "those of the waveform")
    add_count(add, "streams", "N", "1, or 2 at once from two antennas (default 1)")
    if receiving:
        add_count(
            add,
            "antennas",
            "N",
            "to receive on, 1 to 4 (default: a recording's channels, or one for each stream)",
        )
    add_radio_options(parser, sends=not receiving, receives=receiving)
    add_recording_options(parser, receiving)


def link_from(args: argparse.Namespace, stored: dict[str, Any] | None = None) -> Link:
    """The link of a recording's `stored` settings, or the default, changed by the options."""
    parts: dict[str, Any] = {
        name: part(kind_of_part(name), getattr(args, name), built_in)
        for name, built_in in _PARTS.items()
        if getattr(args, name, None) is not None
    }
    link = _stored_link(stored, parts) if stored else dataclasses.replace(Link(), **parts)
    grid, spacing_hz = PRESETS[args.preset] if args.preset else (link.grid, link.spacing_hz)
    link = dataclasses.replace(
        link,
        grid=grid_from(args, grid),
        spacing_hz=spacing_hz if args.spacing is None else args.spacing,
        streams=link.streams if getattr(args, "streams", None) is None else args.streams,
    )
    _ = link.layout  # refuses a grid that cannot carry packets, before a radio is opened
    return link


def _stored_link(stored: dict[str, Any], parts: dict[str, Any]) -> Link:
    wanted = [
        f"--{name} {shlex.quote(stored[name][:300])}"
        for name in _PARTS
        if name not in parts and names_code(stored.get(name))
    ]
    if wanted:
        raise ValueError(
            "the recording was made with a user's code, which is loaded only if you name it. "
            f"If you have the file and trust it, pass {' '.join(wanted)}"
        )
    return Link.from_dict(stored, **parts)
