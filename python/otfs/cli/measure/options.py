# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of `gr_otfs measure`."""

import argparse
import dataclasses
from typing import Any

from ...common.checks import whole_number
from ...experiment.settings import DECLARED, Settings, with_known_keys
from ...experiment.sweep import read_settings
from ...link.settings import Link
from ...measurement.announcement import FIGURE, GRID, RECEIVERS
from ...measurement.outputs import KINDS
from ...measurement.plan import FAULTS
from ..ber import add_setting_options, given_settings
from ..options import add_amplitude, add_count, add_outputs, whole
from ..quantities import parsed_by
from ..radio_options import add_radio_choice, add_radio_options, add_second_radio
from ..recording_options import add_recording_options

ROLES = {
    "send": "send the test frames of a plan",
    "receive": "learn a plan from the air, count its errors, and write a report",
    "both": "do both, on one full-duplex radio or on two",
}
_NEVER = (*FAULTS, "whole_link", "header", "guard", "errors", "window", "carrier")
_OF_A_RECEIVER = (*GRID, *RECEIVERS, *FIGURE, "waveform", "pilots")
_OWN_DEFAULTS = {
    "channel": "none, but eva if a speed is given",
    "speed": "500 with a channel",
    "snr": "no noise",
}


def add_roles(parser: argparse.ArgumentParser) -> None:
    """Declare the three subcommands."""
    roles = parser.add_subparsers(dest="role", required=True, metavar="ROLE")
    for role, summary in ROLES.items():
        own = roles.add_parser(role, help=summary, description=summary.capitalize())
        sends, receives = role != "receive", role != "send"
        own.add_argument("file", nargs="?", help="a plan, as for gr_otfs ber (YAML); name it first")
        add_radio_choice(own)
        if receives:
            _add_outputs(own)
        _add_radio(own, role)
        add_recording_options(own, receiving=not sends)
        _add_plan(own, sends)
        own.add_argument("--quiet", action="store_true", help="show no progress")
        own.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON object"
        )
        own.set_defaults(actions=own._actions)


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("outputs").add_argument
    add_outputs(add, KINDS)
    add("--log", metavar="FILE", help="a CSV row for each frame")
    add("--dataset", metavar="FILE", help="each frame's grids and channel: .npz, .mat or .h5")
    add("--capture", metavar="FILE", help="the samples; as .sigmf-meta or .sigmf, annotated")
    add(
        "--simulate",
        type=parsed_by(lambda text: whole_number("it", whole(text), 0, 10**9)),
        default=100,
        metavar="FRAMES",
        help="the most frames for each simulated point in a figure (default 100)",
    )


def _add_radio(parser: argparse.ArgumentParser, role: str) -> None:
    group = add_radio_options(parser, role != "receive", role != "send", for_each_channel=False)
    if role != "receive":
        group.add_argument(
            "--gain",
            nargs="+",
            action="extend",
            metavar="DB",
            help="to transmit with; several are swept",
        )
        add_amplitude(group.add_argument)
    if role == "both":
        add_second_radio(parser, group)


def _add_plan(parser: argparse.ArgumentParser, sends: bool) -> None:
    add_setting_options(
        parser, [n for n in DECLARED if n in _NEVER or not (sends or n in _OF_A_RECEIVER)]
    )
    if sends:
        add = parser.add_argument_group("emulation").add_argument
        add("--carrier", metavar="HZ", help="at which a speed gives Doppler shifts (default 4G)")
    else:
        meaning = "to receive on, 1 to 4 (default: a recording's, the plan file's, or 1)"
        add_count(parser.add_argument, "antennas", "N", meaning)
    for action in parser._actions:
        meaning = (action.help or "").partition(" (default")[0]
        if action.dest in _OWN_DEFAULTS:
            action.help = f"{meaning}, to emulate (default: {_OWN_DEFAULTS[action.dest]})"
        elif not sends and action.dest in ("waveform", "pilots"):
            action.help = "FILE.py:NAME, if the plan has a user's"
        elif not sends and action.dest in (*RECEIVERS, *FIGURE):
            action.help = f"{meaning} (default: the plan's)"


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """What the plan's file and the options set, under the names of `Settings`."""
    from_file = {} if args.file is None else read_settings(args.file)[0]
    given = given_settings(args) | ({"gain": args.gain} if vars(args).get("gain") else {})
    settings = from_file | with_known_keys(given)
    if args.role != "receive":
        return settings
    # Check them, and load the user's code, before anything is heard.
    own = [name for name in settings if name in (*_OF_A_RECEIVER, "antennas")]
    return {name: DECLARED[name].read(name, settings[name]) for name in own}


def link_of(own: dict[str, Any], stored: dict[str, Any] | None = None) -> Link:
    """The link that a receiver's settings give, which then hold it all. A recording may say."""
    link = Link.from_dict(stored, waveform="otfs", pilots=None) if stored else Link()
    own.update(dataclasses.asdict(link.grid) | {"spacing": link.spacing_hz} | own)
    sizes = {name: own[name] for name in GRID}
    return Settings(**sizes, channel="awgn", speed=(0,), whole_link=True).link
