"""The options that `tx` and `rx` share."""

import argparse
import dataclasses
import logging
import os

from ..link.settings import PRESETS, Link
from ..radio.usrp import RadioSettings
from .options import add_grid_options, grid_from, number

log = logging.getLogger("gnuradio.otfs")
_RADIO_ONLY = ("gain", "antenna", "lo_offset", "clock_source")


def add_link_options(parser: argparse.ArgumentParser) -> None:
    """Add the medium, the link, and the settings of a radio and of a recording."""
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--iq", metavar="FILE", help="a recording: .cf32, .sc16, .sigmf...; - is a pipe")
    add("--usrp", metavar="ARGS", help="UHD's device arguments, such as type=b200; or virtual")
    add = add_grid_options(parser).add_argument
    add("--preset", choices=PRESETS, help="what the other grid options change (default: default)")
    add = parser.add_argument_group("radio").add_argument
    add("--freq", type=number, metavar="HZ", help="such as 2.45G; a radio has no default")
    add("--gain", type=number, metavar="DB", help="(default: the device's)")
    add("--antenna", metavar="PORT", help="such as TX/RX or RX2")
    add("--lo-offset", type=number, metavar="HZ", help="moves the oscillator's leak out of band")
    add("--clock-source", metavar="NAME", help="internal, external or gpsdo")
    add = parser.add_argument_group("recording").add_argument
    add("--format", metavar="NAME", help="cf32, sc16...; overrules the file's extension")
    add("--rate", type=number, metavar="HZ", help="the recording's, if not the link's")


def link_from(args: argparse.Namespace, base: Link | None = None) -> Link:
    """The preset, or else `base`, changed by the options that were given."""
    link = Link.preset(args.preset) if args.preset else base or Link()
    grid = grid_from(args, link.grid)
    return Link(grid, link.spacing_hz if args.spacing is None else args.spacing)


def refuse_unused(args: argparse.Namespace, *more_radio_only: str) -> None:
    """Refuse an option that the chosen medium would ignore."""
    radio = args.usrp is not None
    for name in ("format", "rate") if radio else (*_RADIO_ONLY, *more_radio_only):
        if getattr(args, name) is not None:
            option = f"--{name.replace('_', '-')}"
            raise ValueError(f"{option} goes with {'--iq' if radio else '--usrp'} only")


def refuse_overwriting(read: str | None, written: str | None) -> None:
    """Refuse to write the file that is being read."""
    if (
        read
        and written
        and os.path.isfile(written)
        and os.path.exists(read)
        and os.path.samefile(read, written)
    ):
        raise ValueError(f"{written} is both the input and the output; it would be overwritten")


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
