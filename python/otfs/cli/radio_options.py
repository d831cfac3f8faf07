# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that choose and set a radio. `doctor` shares them, so GNU Radio is not imported."""

import argparse
from collections.abc import Iterable
from typing import Any

from ..common.terminal import escaped
from ..common.vocabulary import term
from .quantities import Add, add_carrier, add_number, parsed_by

LIVE = ("usrp", "soapy")
KINDS = ("iq", *LIVE)  # each is also the option that names a radio of its kind


class _OneOrEach(argparse.Action):
    """Stores one value for all channels as it is, and one for each as a list."""

    def __call__(self, parser: Any, args: Any, values: Any, option: Any = None) -> None:
        setattr(args, self.dest, values[0] if len(values) == 1 else values)


def _printable(text: str) -> str:
    """A driver would print control characters as they are."""
    if escaped(text) != text:
        raise ValueError(f"{text!r} has control characters")
    return text


_DEVICE: dict[str, Any] = {"type": parsed_by(_printable), "metavar": "ARGS"}


def add_radio_choice(parser: argparse.ArgumentParser, live_only: bool = False) -> None:
    """Add an option for each kind of radio. One is required, unless they are `live_only`."""
    add = parser.add_mutually_exclusive_group(required=not live_only).add_argument
    if not live_only:
        add("--iq", metavar="FILE", help="a recording: .cf32, .sc16, .sigmf...; - is a pipe")
    add("--usrp", **_DEVICE, help="UHD's device arguments, such as type=b200; or virtual")
    add(
        "--soapy",
        **_DEVICE,
        help="SoapySDR's: driver=plutosdr, hackrf, lime, bladerf, rtlsdr or otfs_virtual",
    )


def add_second_radio(parser: argparse.ArgumentParser, group: "argparse._ArgumentGroup") -> None:
    """Add --rx-usrp and --rx-soapy."""
    add = group.add_mutually_exclusive_group().add_argument
    own = [add(f"--rx-{kind}", **_DEVICE, help="a second radio, which receives") for kind in LIVE]
    only_with(parser, own, *LIVE)


def add_radio_options(
    parser: argparse.ArgumentParser,
    sends: bool,
    receives: bool,
    for_each_channel: bool = True,
    gains: bool = True,
) -> "argparse._ArgumentGroup":
    """Add a live radio's settings.

    Without `for_each_channel` a setting has one value, and the transmit gain is left to the caller.
    Without `gains`, both are.
    """
    group = parser.add_argument_group("radio")
    add = group.add_argument
    add_carrier(add)
    each: dict[str, Any] = {"nargs": "+", "action": _OneOrEach} if for_each_channel else {}
    or_each = "; one for all channels, or one for each" if for_each_channel else ""
    gain: dict[str, Any] = {"type": parsed_by(term("gain_db").number), "metavar": "DB", **each}
    subdev: dict[str, Any] = {"type": parsed_by(_printable), "metavar": "SPEC"}
    own, of_usrp = [], []
    if sends:
        if gains and for_each_channel:
            own.append(add("--gain", **gain, help=f"to transmit with{or_each}"))
        own.append(add("--antenna", metavar="PORT", **each, help=f"such as TX/RX{or_each}"))
        of_usrp.append(add("--subdev", **subdev, help="a USRP's front end, such as A:A or B:0"))
        add_lead_in(add)
    if receives:

        def add_rx(name: str, **settings: Any) -> argparse.Action:
            flags = [f"--rx-{name}"] if sends else [f"--{name}", f"--rx-{name}"]
            return add(*flags, dest=f"rx_{name}", **settings)

        if gains:
            own.append(add_rx("gain", **gain, help=f"to receive with{or_each}"))
        own.append(
            add_rx("antenna", metavar="PORT", **each, help=f"to receive on, such as RX2{or_each}")
        )
        of_usrp.append(add_rx("subdev", **subdev, help="a USRP's front end to receive on"))
    own += [
        add_number(add, "lo_offset_hz", "moves the oscillator's leak"),
        add("--clock-source", metavar="NAME", help="internal, external or gpsdo"),
    ]
    if not sends:
        own += [
            add_number(add, "duration_s", "listen to the radio this long at most"),
            add_number(add, "idle_s", "give up this long after the last packet or sample"),
        ]
    only_with(parser, own, *LIVE)
    only_with(parser, of_usrp, "usrp")
    return group


def add_lead_in(add: Add) -> None:
    """Add --lead-in."""
    add_number(
        add,
        "lead_in_s",
        "zeros before each burst, while the radio starts (default 1ms; 0 for a recording)",
    )


def only_with(
    parser: argparse.ArgumentParser, options: Iterable[argparse.Action], *kinds: str
) -> None:
    """Note that these options mean something to these kinds of radio only."""
    earlier = parser.get_default("kinds_of_option") or {}
    parser.set_defaults(kinds_of_option=earlier | dict.fromkeys(options, kinds))


def chosen_radio(args: argparse.Namespace, receiving: bool = False) -> tuple[str, str]:
    """The kind of the radio that was named, and its arguments or file. A second one receives."""
    names = [f"rx_{kind}" for kind in LIVE if receiving] + list(KINDS)
    name = next(name for name in names if vars(args).get(name) is not None)
    return name.removeprefix("rx_"), vars(args)[name]


def refuse_unused(args: argparse.Namespace) -> None:
    """Refuse an option that the chosen kind of radio would ignore."""
    for option, kinds in args.kinds_of_option.items():
        kind, _ = chosen_radio(args, receiving=option.dest == "rx_subdev")
        if kind not in kinds and getattr(args, option.dest) != option.default:
            flags = " or ".join(f"--{each}" for each in kinds)
            raise ValueError(f"{option.option_strings[0]} goes with {flags} only")
