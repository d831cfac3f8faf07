# SPDX-License-Identifier: GPL-3.0-or-later
"""From the options to a `Radio`: the one place where a command learns of the kinds."""

import argparse
import os
from typing import Any

from ..common.checks import real_number
from ..common.streams import FileName, is_terminal
from ..common.terminal import log
from ..radio import usrp, virtual
from ..radio.base import Limits, Radio
from ..radio.device import Device, Port, Tuning
from ..radio.files import Recording
from ..radio.live import LiveRadio
from ..radio.replay import FileOptions
from ..radio.soapy import SoapyDevice
from ..radio.usrp_device import UsrpDevice
from ..recordings import files_of
from .radio_options import chosen_radio

_DEVICES: dict[str, type[Device]] = {"usrp": UsrpDevice, "soapy": SoapyDevice}
_NO_BRIDGE = (
    "UHD has no bridge to SoapySDR here, so the virtual radio is reached through gr-soapy, "
    "which times no bursts"
)


def radio_from(args: argparse.Namespace, tx_gain_db: Any = None, receiving: bool = False) -> Radio:
    """The radio that the options name; if `receiving`, a second one comes first."""
    kind, name = chosen_radio(args, receiving)
    if kind != "iq":
        return live_radio_from(args, tx_gain_db, receiving)
    given = vars(args).get
    reading = given("offset"), given("variable"), given("swap_iq", False)
    return Recording(FileOptions(name, args.format, args.rate, args.freq, *reading))


def live_radio_from(
    args: argparse.Namespace, tx_gain_db: Any = None, receiving: bool = False
) -> LiveRadio:
    """As `radio_from`, where the options cannot name a recording."""
    (kind, name), given = chosen_radio(args, receiving), vars(args).get
    if args.freq is None:
        raise ValueError(f"--{kind} needs --freq: give a frequency that you are allowed to use")
    tx = Port(tx_gain_db, given("antenna"), given("subdev"))
    rx = Port(given("rx_gain"), given("rx_antenna"), given("rx_subdev"))
    if chosen_radio(args) != chosen_radio(args, receiving=True):
        tx, rx = (Port(), rx) if receiving else (tx, Port())
    tuning = Tuning(name, args.freq, tx, rx, args.lo_offset or 0.0, args.clock_source)
    if kind == "usrp" and virtual.is_virtual(name) and not usrp.reaches_virtual_radio():
        log.warning("%s", _NO_BRIDGE)
        device = virtual.with_subdevs(name, tx.subdev, rx.subdev)
        return LiveRadio(SoapyDevice, tuning._replace(device=device), (_NO_BRIDGE,))
    return LiveRadio(_DEVICES[kind], tuning)


def lead_in_from(args: argparse.Namespace, radio: Radio) -> float:
    """--lead-in, or what is usual for the radio."""
    return radio.lead_in_s if args.lead_in is None else real_number("--lead-in", args.lead_in, 0, 1)


def limits_from(args: argparse.Namespace, idle_s: float = Limits().idle_s) -> Limits:
    """--duration, and --idle or else `idle_s`."""
    given = {name: vars(args).get(name) for name in ("duration", "idle")}
    checked = {
        f"{name}_s": real_number(f"--{name}", value, 0)
        for name, value in given.items()
        if value is not None
    }
    return Limits(**{"idle_s": idle_s} | checked)


def recording_files(args: argparse.Namespace, receiving: bool) -> dict[str, list[FileName]]:
    """Every file of the recording, if there is one, for `refuse_overlap`."""
    if args.iq is None:
        return {}
    files: list[FileName] = [args.iq, *files_of(args.iq)]
    if receiving:  # one file of a pair may be given through a link, or as standard input
        files += files_of(os.path.realpath("/dev/stdin" if args.iq == "-" else args.iq))
    elif is_terminal(args.iq):
        raise ValueError(f"--iq {args.iq} is a terminal: send the samples to a file or a pipe")
    return {f"--iq {args.iq}": files}
