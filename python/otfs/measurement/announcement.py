# SPDX-License-Identifier: GPL-3.0-or-later
"""A plan as bytes for the air, and back. What is heard is data: it can name no file and no code."""

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from ..common.checks import real_number
from ..common.parts import UserCode, names_code
from ..experiment.document import parse_document
from ..experiment.part_names import stored_names
from ..experiment.setting_groups import PARTS
from ..experiment.settings import DECLARED, Settings
from .plan import ANY_ESTIMATOR, FAULTS, Plan

MAX_BYTES = 2**16  # of a plan, packed or not
GRID = ("delay_bins", "doppler_bins", "guard_len", "guard", "spacing")  # which each end is told
RECEIVERS = ("detector", "estimator", "csi", "turbo_rounds", "max_gain_db")
FIGURE = ("panels", "title", "references")
_SHARED_PARTS = ("waveform", "pilots")
_ALWAYS = ("channel", "speed", "snr")  # whose defaults in a measurement are not those of `Settings`
_RADIO = ("frequency_hz", "sample_rate", "gain_db", "amplitude")


def announce(plan: Plan, radio: Mapping[str, Any]) -> bytes:
    """The plan and the numbers that describe the transmitter, packed."""
    usual, settings = Settings().to_dict(), plan.settings.to_dict() | plan.faults
    told = {
        name: value
        for name, value in settings.items()
        if name in _ALWAYS or (value != usual[name] and name not in (*GRID, "references"))
    }
    for kind in told.keys() & PARTS:
        told[kind] = [_without_file(place, name) for place, name in enumerate(told[kind])]
    if isinstance(told["channel"], dict):  # measured paths, of which only the digest is told
        told["channel"] = told["channel"] | {"file": "measured paths"}
    numbers = {name: radio[name] for name in _RADIO if radio.get(name) is not None}
    text = json.dumps({"plan": told, "radio": numbers}, separators=(",", ":")).encode()
    if len(text) > MAX_BYTES:
        raise ValueError(f"the plan takes {len(text)} bytes, and the limit is {MAX_BYTES}")
    return zlib.compress(text, 9)


def read_announcement(packed: bytes, own: Mapping[str, Any]) -> tuple[Plan, dict[str, float]]:
    """Undo `announce`.

    Args:
        own: the receiver's settings. They give the grid, the code of a user's waveforms and
            pilots, and whatever else a receiver may choose for itself.
    """
    mine = {name: own[name] for name in (*GRID, *RECEIVERS, *FIGURE) if name in own}
    try:
        told, radio = _unpack(packed)
        told = {name: value for name, value in told.items() if name not in (*GRID, *mine)}
        notes = _keep_plain_receivers(told)
        faults = {name: told.pop(name) for name in FAULTS if name in told}
        sizes = {name: own[name] for name in GRID if name in own}
        heard = Settings.from_stored(ANY_ESTIMATOR | told | sizes | {"whole_link": False})
        known = {name: getattr(heard, name) for name in told}
        for kind in _SHARED_PARTS:
            known[kind] = _with_own_code(kind, getattr(heard, kind), own.get(kind, ()))
        plan = Plan(known | faults | mine)
    except ValueError as error:
        raise ValueError(f"the plan that was heard cannot be used: {error!s:.400}") from None
    plan.notes += notes
    return plan, radio


def _unpack(packed: bytes) -> tuple[dict[str, Any], dict[str, float]]:
    stream = zlib.decompressobj()
    try:
        text = stream.decompress(packed, MAX_BYTES).decode("ascii")
    except (zlib.error, UnicodeError):
        raise ValueError("it is damaged") from None
    if not stream.eof:
        raise ValueError(f"it is cut short, or over {MAX_BYTES} bytes")
    document = parse_document(text, is_json=True)
    told, radio = document.get("plan"), document.get("radio")
    if not (isinstance(told, dict) and isinstance(radio, dict)):
        raise ValueError("it is damaged")
    if unknown := [name for name in told if name not in DECLARED]:
        raise ValueError(f"it has the setting {unknown[0]!r:.40}: is the other gr-otfs newer?")
    return told, {n: real_number(n, radio[n], -1e12, 1e12) for n in _RADIO if n in radio}


def _keep_plain_receivers(told: dict[str, Any]) -> list[str]:
    """Of detectors and estimators, only the bare names of built-in ones are taken from the air."""
    notes = []
    for kind in told.keys() & {"detector", "estimator"}:
        names = stored_names(kind, told.pop(kind))
        plain = [n for n in names if type(n) is str and ":" not in n]
        told |= {kind: plain} if plain else {}
        if len(plain) < len(names):
            notes.append(
                f"the plan has a {kind} with options or of a user's, which is never taken from the "
                f"air: name it with --{kind}"
            )
    return notes


def _without_file(place: int, name: str) -> str:
    return f"{place}.py:{_in_file(name)}" if isinstance(name, UserCode) else name


def _in_file(name: str) -> str:
    return name.rpartition(".py:")[2]


def _with_own_code(kind: str, heard: Sequence[str], own: Sequence[str]) -> list[str]:
    """Put the receiver's own `file.py:Name` in the place of each `Name` that is a user's."""
    offered, names = [name for name in own if names_code(name)], []
    for name in heard:
        if isinstance(name, UserCode):
            same = next((each for each in offered if _in_file(each) == _in_file(name)), None)
            if same is None:
                raise ValueError(
                    f"it has a user's {kind}, and no code is loaded because a transmitter names "
                    f"it. If you have that code, give --{kind} FILE.py:{_in_file(name):.60}"
                )
            offered.remove(name := same)
        names.append(name)
    return names
