# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks what a USB USRP needs before UHD can find it: firmware, and permission."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from ...common.packages import install_command, is_conda
from .probe import TIME_LIMIT_S, Finding

GET_FIRMWARE = "uhd_images_downloader" if is_conda() else "sudo uhd_images_downloader"
_FIRMWARE = "usrp_b200_fw.hex"
_ETTUS, _NI, _NI_PRODUCTS = "2500", "3923", ("7813", "7814")  # USB ids, from uhd-usrp.rules
_RULE_FOLDERS = ("etc/udev/rules.d", "lib/udev/rules.d", "usr/lib/udev/rules.d")


def check_usrp_setup(root: Path = Path("/")) -> list[Finding]:
    """What is missing is a fault if such a radio is plugged in. None is opened."""
    radios = _usb_radios(root)
    permission = [_permission(root, radios)] if sys.platform == "linux" else []
    return [_firmware(bool(radios)), *permission]


def _usb_radios(root: Path) -> list[Path]:
    """The device file of each."""
    files = []
    for folder in (root / "sys/bus/usb/devices").glob("*"):
        try:
            names = ("idVendor", "idProduct", "busnum", "devnum")
            vendor, product, bus, number = ((folder / name).read_text().strip() for name in names)
        except OSError:  # an interface, or a device that has just gone
            continue
        if vendor == _ETTUS or (vendor == _NI and product in _NI_PRODUCTS):
            files.append(root / "dev/bus/usb" / bus.zfill(3) / number.zfill(3))
    return files


def _firmware(is_plugged_in: bool) -> Finding:
    name, cure = "usrp firmware", GET_FIRMWARE
    folder = _images_folder()
    if folder is None:
        detail = "UHD's tools are missing, and a B200 or B210 needs them to get its firmware"
        cure = f"{install_command('uhd-host')}, then {cure}"
    elif folder and Path(folder, _FIRMWARE).is_file():
        return Finding(name, "ok", folder)
    else:
        detail = "not downloaded: UHD will not find a B200 or B210"
    return Finding(name, "fault" if is_plugged_in else "note", detail, cure)


def _images_folder() -> str | None:
    """Where UHD looks: empty if that does not exist, and None if UHD cannot be asked."""
    if not (tool := shutil.which("uhd_config_info")):
        return None
    try:
        said = subprocess.run(
            [tool, "--images-dir"], capture_output=True, text=True, timeout=TIME_LIMIT_S, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return said.stdout.partition(":")[2].strip()


def _permission(root: Path, radios: list[Path]) -> Finding:
    name, get_rule = "usrp access", install_command("uhd-host")
    if is_conda():
        get_rule = f"sudo cp {sys.base_prefix}/lib/uhd/utils/uhd-usrp.rules /etc/udev/rules.d"
    cure = f"{get_rule}; sudo udevadm control --reload-rules; then plug the radio in again"
    for file in radios:
        if not os.access(file, os.R_OK | os.W_OK):
            return Finding(name, "fault", f"you lack permission for the USRP at {file}", cure)
    if radios:
        return Finding(name, "ok", f"you have permission for {', '.join(map(str, radios))}")
    for folder in _RULE_FOLDERS:
        for rules in (root / folder).glob("*uhd*.rules"):
            return Finding(name, "ok", f"{rules} gives permission for USB radios")
    return Finding(name, "note", "no udev rule gives you permission for a USB radio", cure)
