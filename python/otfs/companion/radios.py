# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the USRP Sink behind a transmitter of two streams, whose clock must time the bursts."""

from collections.abc import Iterator
from typing import Any


def clock_code(link: Any, fill_idle: Any) -> str:
    """The transmitter's `clock`, given two of the fields that its template gets."""
    parameter = link._param
    if getattr(parameter.get_evaluated(), "streams", 1) == 1 or fill_idle == "True":
        return "None"
    for block in _downstream(parameter.parent_block):
        if block.key == "uhd_usrp_sink":
            return f"lambda: self.{block.name}.get_time_now()"  # it may be made later
    return "None"


def _downstream(start: Any) -> Iterator[Any]:
    """The blocks that `start`'s samples reach, the nearest first."""
    found = [start]
    for block in found:
        yield block
        found += [each for each in dict.fromkeys(_fed_by(block)) if each not in found]


def _fed_by(block: Any) -> list[Any]:
    flowgraph = block.parent_flowgraph
    if block.key == "virtual_sink":
        return [
            each
            for each in flowgraph.get_enabled_blocks()
            if each.key == "virtual_source" and _stream_id(each) == _stream_id(block)
        ]
    return [
        each.sink_block
        for each in flowgraph.get_enabled_connections()
        if each.source_block is block and each.source_port.domain == "stream"
    ]


def _stream_id(block: Any) -> str:
    return block.params["stream_id"].get_value()
