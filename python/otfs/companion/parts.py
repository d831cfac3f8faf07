# SPDX-License-Identifier: GPL-3.0-or-later
"""Fields that name a part. GRC checks a user's file by reading it; only the program runs it."""

import ast
import os
from collections.abc import Mapping
from typing import Any

from ..common.parts import Part, names_code, part, split_name
from ..common.text import read_text
from ..common.user_files import describe, place_in
from ..detectors import DETECTORS, METHODS
from ..dsp.grid import Grid
from ..estimators import ESTIMATORS, estimator_part
from ..link.settings import PRESETS, Link
from ..pilots import PILOTS
from ..receivers.link_modem import NO_ESTIMATOR
from ..waveforms import WAVEFORMS
from .editor import check, flowgraph_folder, variables

USUAL = ("", "None", "usual")  # what goes with the link's other parts
_KINDS: dict[str, tuple[str, Mapping[str, Any]]] = {
    "Waveform": ("waveform", WAVEFORMS),
    "Pilots": ("pilot scheme", PILOTS),
    "Estimator": ("estimator", ESTIMATORS),
    "Detector": ("detector", DETECTORS),
    "Method": ("method", METHODS),
}


def beside(name: Any, program: str, folder: str = "") -> Any:
    """`my.py:name`, with the file found beside the program, or else in the flowgraph's folder."""
    if not names_code(name):
        return None if isinstance(name, str) and name in USUAL else name
    name = os.path.expanduser(name.strip())
    folders = [os.path.dirname(os.path.abspath(program)), *filter(None, [folder])]
    names = [os.path.join(each, name) for each in folders]
    return next((it for it in names if os.path.exists(split_name("part", it).path)), names[-1])


def preset_link(name: str, waveform: Any, pilots: Any, streams: int = 1) -> Link:
    """A preset, with a waveform and pilots."""
    return Link(*PRESETS[name], waveform, streams, pilots)


def check_part(label: str, text: str) -> bool:
    """The assertion that the field with that label names a part."""
    return check(label, lambda: _built_in(label, text))


def check_estimator(text: str, link: Any) -> bool:
    """`check_part`, for an estimator, which must also suit the link's pilots."""

    def suits() -> None:
        chosen = _built_in("Estimator", text)
        if chosen and isinstance(link, Link) and link.pilots != "none":
            estimator_part(chosen, link.layout.pilots)
        elif isinstance(link, Grid) and text.strip() not in USUAL:
            raise ValueError(NO_ESTIMATOR)

    return check("Estimator", suits)


def has_pilots(settings: Any) -> bool:
    """Whether the modem's field holds a Link with pilots. A user's own have a stand-in there."""
    is_link = isinstance(settings, Link)
    return is_link and (settings.pilots != "none" or vars(settings).get("_has_users_pilots", False))


def edited_link(
    grid: Grid, spacing_hz: float, waveform: str, pilots: str, streams: int = 1
) -> Link:
    """The Link as GRC sees it while editing, with built-in parts standing in for a user's.

    A field that is wrong gets a stand-in too: its own assertion says why.
    """
    try:
        chosen = _built_in("Waveform", waveform), _built_in("Pilots", pilots)
    except ValueError:
        return Link(grid, spacing_hz, streams=streams)
    scheme = chosen[1] or (None if pilots.strip() in USUAL else "none")
    stand_in = "ofdm" if chosen[1] and chosen[1].base_name == "comb" else "otfs"
    link = Link(grid, spacing_hz, chosen[0] or stand_in, streams, scheme)
    vars(link)["_has_users_pilots"] = scheme == "none" and chosen[1] is None
    return link


def _built_in(label: str, text: str) -> Part | None:
    """The part that a field names; None for a user's, or for the usual one."""
    kind, built_in = _KINDS[label]
    if names_code(text):
        _check_file(kind, text)
        return None
    if label in ("Pilots", "Estimator") and text.strip() in USUAL:
        return None
    try:
        return part(kind, text, built_in)
    except ValueError:
        if _is_callable(text):
            return None
        raise


def _is_callable(text: str) -> bool:
    try:
        return callable(eval(text.strip(), variables() or {}))  # as GRC has done already
    except Exception:  # an expression may raise anything
        return False


def _check_file(kind: str, name: str) -> None:
    path, attribute, _ = split_name(kind, name)
    if (folder := flowgraph_folder()) is None and not os.path.isabs(path):
        return  # the flowgraph has not been saved, so nothing is beside it yet
    path = os.path.join(folder or "", path)
    source = read_text(path)
    try:
        tree = ast.parse(source, path)
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(f"the {kind} {name} {describe(error)}{place_in(path, error)}") from None
    fields = ("name", "id", "asname")  # of definitions, assignments and imports
    bound = {getattr(node, field, None) for node in ast.walk(tree) for field in fields}
    if not bound & {attribute, "*"}:
        raise ValueError(f"the {kind} {name} is not there: {path} does not define {attribute}")
