# SPDX-License-Identifier: GPL-3.0-or-later
"""What the descriptors of the channel call."""

import copy
import re
from typing import Any

from ..blocks.channel import check_can_tag
from ..channels.changing import AnyPaths
from ..channels.path_files import is_path_file
from ..channels.profiles import LIGHT_KMH, channel_name, depends_on_speed, fading_paths
from ..channels.tables import NTN
from ..channels.trains import TRAINS
from ..common.errors import bad_setting
from ..common.names import folded
from ..dsp.grid import Grid
from ..link.settings import Link, grid_of
from .editor import check, complain, edited_block, edited_flowgraph
from .fields import field_number, labelled
from .graph import reached
from .parts import has_pilots
from .rates import GRC_RATE, check_stream_rate

MEASURED = "measured"
_DRAGGED_PATHS = "otfs.Paths([1, 0.5j], [0, 3], [0.0001, -0.0002])"  # the Channel Model's default
_ARGUMENTS = (
    "sample_rate",
    "speed_kmh",
    "carrier_hz",
    "seed",
    "delay_spread_s",
    "rays",
    "whole_delays",
)


def from_fields(profile: str, arguments: tuple[Any, ...], fields: dict[str, Any]) -> AnyPaths:
    """`fading_paths(profile, *arguments)`, with those of the fields that the profile shows."""
    names = ["antennas", "streams", "correlation"]
    if folded(str(profile)) == MEASURED:
        if not is_path_file(profile := fields["paths_file"]):
            raise bad_setting("paths_file", "must name a .csv file, such as otfs.save_paths writes")
    elif (profile := channel_name("profile", profile)) in TRAINS:
        names += ["mast_spacing_m", "mast_distance_m"]
    elif profile in NTN and fields["satellite"] == "orbit":
        names += ["orbit_km", "elevation_deg", "clock_ppm"]
    elif profile in NTN:
        names += ["doppler_hz", "doppler_rate_hz_s", "clock_ppm"]
    return fading_paths(profile, *arguments, **{name: fields[name] for name in names})


def paths_value(given: dict[str, Any]) -> AnyPaths:
    """The value of an OTFS Fading Paths block, which GRC shows by its profile."""
    _fill_in_paths()
    fields = {key: field_number(given, key) for key in given}
    arguments = tuple(fields[name] for name in _ARGUMENTS)
    paths = copy.copy(labelled(from_fields, fields["profile"], arguments, fields))
    text = str(fields["profile"]).upper()
    if _top_doppler_hz(fields):
        text += f", {fields['speed_kmh']:g} km/h"
    shown = type(type(paths).__name__, (type(paths),), {"__str__": lambda _: text})
    object.__setattr__(paths, "__class__", shown)
    return paths


def check_rate(given: dict[str, Any]) -> bool:
    """The assertion that the sample rate is that of the streams which the paths act on."""
    block = edited_block()
    flowgraph = block.parent_flowgraph
    if block.name not in flowgraph.namespace or folded(str(given["profile"])) == "awgn":
        return True
    fields = {key: field_number(given, key) for key in given}
    is_known = [
        check_stream_rate(each, fields["sample_rate"])
        for each in flowgraph.get_enabled_blocks()
        if each.key == "otfs_channel_model" and each.params["paths"].value.strip() == block.name
    ]
    if not any(is_known) and block.params["sample_rate"].get_value().strip() == "samp_rate":
        _check_first_rate(fields, flowgraph.namespace)
    return True


def _check_first_rate(fields: dict[str, Any], scope: dict[str, Any]) -> None:
    """Where the wiring tells no rate, notice at least a `samp_rate` left as it comes."""
    grids = [grid_of(each) for each in scope.values() if isinstance(each, Grid | Link)]
    bins = min((grid.delay_bins for grid in grids), default=512)
    doppler_hz = _top_doppler_hz(fields)
    if fields["sample_rate"] == GRC_RATE and doppler_hz > GRC_RATE / bins / 2:
        cures = [
            f"{name}.sample_rate after a transmitter, and {name}.chip_rate after the Modulator"
            for name, each in scope.items()
            if isinstance(each, Link)
        ] or [f"the delay bins times the spacing, such as {bins} * 15e3"]
        complain(
            f"Sample rate (Hz): samp_rate is still {GRC_RATE}, which puts subcarriers "
            f"{GRC_RATE / bins:g} Hz apart under a Doppler shift of {doppler_hz:.0f} Hz. Set it "
            f"to the stream's rate: {cures[0]}"
        )


def is_channel(paths: Any) -> bool:
    """Whether the channel block takes `paths`."""
    return isinstance(paths, AnyPaths)


def check_antennas(paths: Any, antennas: int, streams: int) -> bool:
    """The assertion that the block has a port for each of the channel's antennas."""
    if is_channel(paths) and (shape := paths.shape) != (antennas, streams):
        complain(
            f"Receive antennas and Transmit antennas: the paths need {shape[0]} and {shape[1]}"
        )
    return True


def check_tags(paths: Any) -> bool:
    """The assertion that the block can tag the frames that it is to tag with the channel."""
    field = _tagged(edited_block().params["grid"])
    settings = field and field.get_evaluated()
    if not (isinstance(settings, Grid | Link) and is_channel(paths)):
        return True
    return check("Paths, Tag frames of grid", lambda: check_can_tag(grid_of(settings), paths))


def tagged_code(field: Any) -> str:
    """The block's `grid`, given that field as a template gets it."""
    found = _tagged(field._param)
    return found.to_code() if found else "None"


def _tagged(field: Any) -> Any:
    """The field with the grid to tag. For "auto" it is that of the Modulator before the block,
    unless the equalizer has the channel from elsewhere."""
    if not (isinstance(field.get_evaluated(), str) and field.get_evaluated() == "auto"):
        return field
    block = field.parent_block
    sources = [each for each in reached(block, "sinks", _frames_samples) if _frames_samples(each)]
    if [each.key for each in sources] != ["otfs_modulator"]:
        return None
    is_told = any(map(_has_own_channel, reached(block, "sources")))
    grid = sources[0].params["grid"]
    return None if is_told or has_pilots(grid.get_evaluated()) else grid


def _frames_samples(block: Any) -> bool:
    return block.key.startswith("otfs_") and block.key not in ("otfs_throttle", "otfs_radio_model")


def _has_own_channel(block: Any) -> bool:
    if block.key != "otfs_equalizer":
        return False
    is_wired = any(block.get_sink("channel").connections(enabled=True))
    return is_wired or block.params["channel"].get_value().strip() != "None"


def _top_doppler_hz(fields: dict[str, Any]) -> float:
    profile = str(fields["profile"])
    if folded(profile) == MEASURED or not depends_on_speed(channel_name("profile", profile)):
        return 0.0
    return fields["speed_kmh"] * fields["carrier_hz"] / LIGHT_KMH


def _fill_in_paths() -> None:
    """Give a Fading Paths block that nothing uses to the Channel Models that have no other."""
    flowgraph = edited_flowgraph()
    fields = [field for block in flowgraph.blocks for field in block.params.values()]
    words = {word for it in fields if it.key != "id" for word in re.findall(r"\w+", it.value)}
    taken = {block.name for block in flowgraph.blocks}
    unused = [
        block.name
        for block in flowgraph.get_enabled_blocks()
        if block.key == "otfs_fading_paths" and block.name not in words
    ]
    for field in (it.params["paths"] for it in flowgraph.blocks if it.key == "otfs_channel_model"):
        is_gone = re.fullmatch(r"otfs_fading_paths_\d+", field.value) and field.value not in taken
        if len(unused) == 1 and (field.value == _DRAGGED_PATHS or is_gone):
            field.set_value(unused[0])
