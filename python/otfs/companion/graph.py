# SPDX-License-Identifier: GPL-3.0-or-later
"""What is connected to what in GRC's editor, seen through virtual sinks and sources."""

from collections.abc import Callable, Iterator
from typing import Any


def peers(port: Any) -> list[Any]:
    """The ports at the far ends of a stream port's connections; none for a message port."""
    if port.domain != "stream":
        return []
    found, pending, seen = [], [port], {port}
    for near in pending:
        for connection in near.connections(enabled=True):
            far = connection.sink_port if near.is_source else connection.source_port
            if not far.parent_block.key.startswith("virtual_"):
                found.append(far)
            for other in set(_other_halves(far.parent_block)) - seen:
                seen.add(other)
                pending.append(other)
    return found


def reached(
    start: Any, side: str, ends_at: Callable[[Any], bool] = lambda _: False
) -> Iterator[Any]:
    """The blocks along `start`'s streams, the nearest first, by their "sinks" or "sources"."""
    found = [start]
    for block in found:
        if block is not start:
            yield block
            if ends_at(block):
                continue
        beyond = (far.parent_block for port in getattr(block, side) for far in peers(port))
        found += [each for each in dict.fromkeys(beyond) if each not in found]


def _other_halves(block: Any) -> list[Any]:
    """The ports that carry on the stream of a virtual sink or source."""
    other = {"virtual_sink": "virtual_source", "virtual_source": "virtual_sink"}.get(block.key)
    return [
        port
        for each in block.parent_flowgraph.get_enabled_blocks()
        if each.key == other and _stream_id(each) == _stream_id(block)
        for port in each.ports()
    ]


def _stream_id(block: Any) -> str:
    return block.params["stream_id"].get_value()
