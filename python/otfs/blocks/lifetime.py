# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio holds no reference to a connected Python block, so this holds one for it.

A block belongs to whatever connects it, and a hierarchical block in turn to whatever connects
that. So all are freed with the top block, and none before.
"""

import inspect
import weakref
from collections.abc import Iterator
from types import FrameType
from typing import Any

from gnuradio import gr

_without_owner: dict[int, Any] = {}


def keep_alive(part: Any) -> None:
    """Call from `part.to_basic_block`, which `connect` and `msg_connect` call."""
    frames = _frames_of_flowgraphs()
    owner = frames[0].f_locals["self"] if frames else None
    if owner is part:  # a hierarchical block that connects its own ports
        return
    if owner is None:
        if "_otfs_owner" not in vars(part):
            _without_owner[id(part)] = part
        return
    if "_otfs_parts" not in vars(owner):
        owner._otfs_parts = {}
        if not isinstance(owner, gr.top_block):
            _follow(owner, frames)
    owner._otfs_parts[id(part)], part._otfs_owner = part, weakref.ref(owner)
    _without_owner.pop(id(part), None)


def flowgraph_of(part: Any) -> Any:
    """The top block that has connected `part`, perhaps through hierarchical blocks; or None."""
    while part is not None and not isinstance(part, gr.top_block):
        owner = vars(part).get("_otfs_owner")
        part = owner and owner()
    return part


def parts_of(owner: Any) -> Iterator[Any]:
    """All that a top block keeps alive, however deep in hierarchical blocks."""
    for part in list(vars(owner).get("_otfs_parts", {}).values()):
        yield part
        yield from parts_of(part)


def _follow(hierarchy: Any, frames: list[FrameType]) -> None:
    """Have a hierarchical block, which now has parts to lose, kept when it is connected."""
    original = hierarchy.to_basic_block

    def to_basic_block() -> Any:
        keep_alive(hierarchy)
        return original()

    hierarchy.to_basic_block = to_basic_block
    if not any(
        frame.f_code.co_name == "__init__" and frame.f_locals["self"] is hierarchy
        for frame in frames
    ):  # it may be in a flowgraph already, and nothing tells which
        _without_owner[id(hierarchy)] = hierarchy


def _frames_of_flowgraphs() -> list[FrameType]:
    """The running methods of top blocks and hierarchical blocks, innermost first."""
    frames, frame = [], inspect.currentframe()
    while frame is not None:
        is_method = frame.f_code.co_varnames[:1] == ("self",)
        if is_method and isinstance(frame.f_locals.get("self"), gr.hier_block2):
            frames.append(frame)
        frame = frame.f_back
    return frames
