# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets UHD find the virtual radio, a SoapySDR plug-in that is installed in this package."""

import os
from pathlib import Path

from .arguments import with_defaults

DRIVER = "otfs_virtual"
ANY_FREQUENCY_HZ = 2.45e9  # in every model's range
PLUGIN_FOLDER = Path(__file__).resolve().parent.parent / "soapy"


def is_built() -> bool:
    """Whether the plug-in is part of this installation."""
    return any(PLUGIN_FOLDER.glob("*.so"))


def make_findable() -> None:
    """Put the plug-in on SoapySDR's search path, which is read when the first device opens."""
    folders = [name for name in os.environ.get("SOAPY_SDR_PLUGIN_PATH", "").split(":") if name]
    if is_built() and str(PLUGIN_FOLDER) not in folders:
        os.environ["SOAPY_SDR_PLUGIN_PATH"] = ":".join([str(PLUGIN_FOLDER), *folders])


def is_virtual(device: str) -> bool:
    """Whether `device` names the virtual radio, in short or in full."""
    parts = device.replace(" ", "").split(",")
    return parts[0].lower() == "virtual" or f"driver={DRIVER}" in parts


def frequency(device: str, given_hz: float, other_hz: float = 0.0) -> float:
    """The carrier for a flowgraph whose frequencies may be left at 0 if its radio is virtual.

    Args:
        device: the device arguments.
        given_hz: the user's frequency, or 0.
        other_hz: that of the other direction. If only that one is given, nothing is chosen.

    Returns:
        `given_hz`; or 2.45 GHz, for a virtual radio that was given no frequency.
    """
    return ANY_FREQUENCY_HZ if is_virtual(device) and not (given_hz or other_hz) else given_hz


def device_arguments(device: str) -> str:
    """Spell out the virtual radio's name for UHD.

    Args:
        device: "virtual[,key=value...]", or UHD's device arguments, which pass unchanged.

    Returns:
        The device address for a stock USRP block.
    """
    spelled = soapy_arguments(device)
    return device if spelled == device else f"type=soapy,{spelled}"


def soapy_arguments(device: str) -> str:
    """Spell out the virtual radio's name for SoapySDR.

    Args:
        device: "virtual[,key=value...]", or other device arguments, which pass unchanged.

    Returns:
        Arguments that name a driver.
    """
    make_findable()
    if is_virtual(device) and not is_built():
        raise ValueError(
            "this gr-otfs was built without the virtual radio: "
            "install SoapySDR's headers (libsoapysdr-dev), then build it again"
        )
    first, comma, rest = device.partition(",")
    return f"driver={DRIVER}{comma}{rest}" if first.strip().lower() == "virtual" else device


def with_subdevs(device: str, tx: str | None, rx: str | None) -> str:
    """UHD's bridge to SoapySDR ignores a subdevice specification, but takes one as an argument."""
    return with_defaults(device, tx_map=tx, rx_map=rx) if is_virtual(device) else device
