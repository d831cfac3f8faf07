# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the USRP Sink behind a transmitter of two streams, whose clock must time the bursts."""

from typing import Any

from .graph import reached


def clock_code(link: Any, fill_idle: Any) -> str:
    """The transmitter's `clock`, given two of the fields that its template gets."""
    parameter = link._param
    if getattr(parameter.get_evaluated(), "streams", 1) == 1 or fill_idle == "True":
        return "None"
    for block in reached(parameter.parent_block, "sources"):
        if block.key == "uhd_usrp_sink":
            return f"lambda: self.{block.name}.get_time_now()"  # it may be made later
    return "None"
