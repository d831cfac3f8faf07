# SPDX-License-Identifier: GPL-3.0-or-later
"""The Grid and the Link in GRC's editor: their values, and the fields that name them.

GRC calls a new block `otfs_link_0`, and cannot be told otherwise. So while there is only one, the
fields that name no block yet are filled in with its ID.
"""

import re
from typing import Any

from ..dsp.grid import Grid
from ..link.settings import PRESETS, Link
from ..receivers.link_modem import modem_layout
from .editor import check, complain, edited_flowgraph
from .fields import field_number, labelled
from .graph import peers
from .parts import edited_link

_MODEM = ("otfs_modulator", "otfs_demodulator", "otfs_equalizer")
_STAGES = ("otfs_grid_mapper", "otfs_channel_estimator", "otfs_grid_demapper")
_DRAGGED = "(grid)"  # the modem's default. Saved flowgraphs say `grid`, and must keep that one
_UNCHOSEN = re.compile(r"\(grid\)|grid|link|otfs_(grid|link)_\d+")
_SHAPE = "delay_bins", "doppler_bins", "guard_len", "guard"


def grid_value(fields: dict[str, Any]) -> Grid:
    """The value of an OTFS Grid block."""
    _fill_in_fields()
    return labelled(Grid, *map(fields.get, _SHAPE))


def link_value(fields: dict[str, Any]) -> Link:
    """The value of an OTFS Link block."""
    _fill_in_fields()

    def make() -> Link:
        parts: Any = fields["waveform"], fields["pilots"], int(fields["streams"])
        if fields["preset"] != "custom":
            return edited_link(*PRESETS[fields["preset"]], *parts)
        spacing_hz = field_number(fields, "spacing_hz")
        return edited_link(Grid(*(fields[name] for name in _SHAPE)), spacing_hz, *parts)

    return labelled(make)


def check_link(link: Any, for_packets: bool = True, one_stream: bool = False) -> bool:
    """The assertion on a field Link."""
    if not isinstance(link, Link):
        complain("Link: give an OTFS Link block's ID. That block is in the folder OTFS / Settings")
    elif one_stream and link.streams > 1:
        complain(
            "Link: this block carries one stream; for two, use the OTFS Transmitter and Receiver"
        )
    elif for_packets:
        check("Link", lambda: link.layout)
    return True


def check_grid_or_link(settings: Any) -> bool:
    """The assertion on the modem's field."""
    if isinstance(settings, Link):
        check("Grid or Link", lambda: modem_layout(settings))
    elif not isinstance(settings, Grid):
        complain(
            "Grid or Link: give an OTFS Link block's ID, to have the channel found from pilots; or "
            "an OTFS Grid block's ID, if it is known. They are in the folder OTFS / Settings"
        )
    return True


def _fill_in_fields() -> None:
    flowgraph = edited_flowgraph()
    taken = {block.name for block in flowgraph.blocks} | set(flowgraph.namespace)
    grids, links = (
        [block.name for block in flowgraph.get_enabled_blocks() if block.key == key]
        for key in ("otfs_grid", "otfs_link")
    )
    for block in (block for block in flowgraph.blocks if block.key.startswith("otfs_")):
        for key, names in ("link", links), ("grid", grids):
            text = block.params[key].get_value() if key in block.params else ""
            if not _UNCHOSEN.fullmatch(text):
                continue
            if block.key in _MODEM:
                names = _for_modem(flowgraph, text, grids, links)
            is_open = text in links or text not in taken
            if len(links) == 1 and is_open and _is_between_stages(block):
                block.params[key].set_value(f"{links[0]}.grid")
            elif len(names) == 1 and text not in taken:
                block.params[key].set_value(names[0])


def _for_modem(flowgraph: Any, text: str, grids: list[str], links: list[str]) -> list[str]:
    """What a modem block may take. A new one follows the others, or else prefers a Link."""
    if text != _DRAGGED:
        return (links or grids) if "link" in text else (grids or links)
    modem = (block for block in flowgraph.get_enabled_blocks() if block.key in _MODEM)
    used = {block.params["grid"].get_value() for block in modem} & {*grids, *links}
    return list(used) if len(used) == 1 else links or grids


def _is_between_stages(block: Any) -> bool:
    """Whether it is part of the modem, beside a packet stage that handles the pilots itself."""
    neighbours = (far.parent_block for port in block.ports() for far in peers(port))
    return block.key in _MODEM and any(each.key in _STAGES for each in neighbours)
