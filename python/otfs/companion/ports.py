# SPDX-License-Identifier: GPL-3.0-or-later
"""Ports that carry a frame as a vector or as a plain stream, as their neighbours do."""

from typing import Any

from ..link.settings import Link
from .editor import complain, edited_block
from .graph import peers

_STREAM_ONLY = {("otfs_demodulator", "sink"), ("otfs_frame_transmitter", "source")}


def frame_items(settings: Any, length: str) -> int:
    """The vector length of a port for the `length` "data_cells", "cells" or "frame_len"."""
    if is_plain(edited_block()):
        return 1
    try:
        if isinstance(settings, Link):
            return settings.data_cells if length == "data_cells" else getattr(settings.grid, length)
        return getattr(settings, length.removeprefix("data_"))
    except (AttributeError, ValueError):  # the field's own assertion says why
        return 1


def is_plain(block: Any) -> bool:
    """As its field Ports says. With "auto", as the nearest port that has no choice."""
    if not _follows(block):
        return block.params["plain_streams"].get_value() == "True"
    group = [block]
    for member in group:
        for far in (far for port in _frame_ports(member) for far in peers(port)):
            if not (_follows(far.parent_block) and far in _frame_ports(far.parent_block)):
                return far.vlen == 1
            if far.parent_block not in group:
                group.append(far.parent_block)
    fields = (each.params["grid"] for each in group if "grid" in each.params)
    return any(isinstance(field.get_evaluated(), Link) for field in fields)


def plain_code(field: Any) -> bool:
    """`is_plain`, given the field Ports as a template gets it."""
    return is_plain(field._param.parent_block)


def check_ports() -> bool:
    """An assertion, which says what to do about GRC's "IO size" error."""
    block = edited_block()
    if any(not part.is_port for part, _ in block.iter_error_messages()):
        return True
    for port in block.ports():
        for far in peers(port):
            if far.vlen != port.vlen:
                complain(
                    f"The {'output' if port.is_source else 'input'} carries {_items(port)}, and "
                    f"{far.parent_block.label} has {_items(far)}: {_cure(port, far)}"
                )
    return True


def _follows(block: Any) -> bool:
    field = block.params.get("plain_streams") if block.key.startswith("otfs_") else None
    return field is not None and field.get_value() == "auto"


def _frame_ports(block: Any) -> list[Any]:
    return [
        port
        for port in (*block.sinks, *block.sources)
        if port.domain == "stream"
        and (block.key, "source" if port.is_source else "sink") not in _STREAM_ONLY
    ]


def _items(port: Any) -> str:
    return "a plain stream" if port.vlen == 1 else f"vectors of {port.vlen}"


def _cure(port: Any, far: Any) -> str:
    if min(port.vlen, far.vlen) > 1:
        if far.parent_block.key.startswith("otfs_"):
            return f"give both the same Grid or Link{_stages_hint(port, far)}"
        return f"set its vector length, or its Num Items, to {port.vlen}"
    source, sink = (port, far) if port.is_source else (far, port)
    converter = "Stream to Vector" if source.vlen == 1 else "Vector to Stream"
    cure = f"put a {converter} of {max(source.vlen, sink.vlen)} items between them"
    vectors = (port if port.vlen > 1 else far).parent_block
    if "plain_streams" in vectors.params:
        return f"set Ports to 'Plain streams' in {vectors.label}, or {cure}"
    return cure


def _stages_hint(*ports: Any) -> str:
    fields = (port.parent_block.params.get("link") for port in ports)
    names = [field.get_value().strip() for field in fields if field]
    return f"; between packet stages, the modem takes {names[0]}.grid" if names else ""
