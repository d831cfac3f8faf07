# SPDX-License-Identifier: GPL-3.0-or-later
"""What the descriptors of the channel call."""

from typing import Any

from ..blocks.channel import check_can_tag
from ..channels.changing import AnyPaths, shape_of
from ..channels.path_files import is_path_file
from ..channels.profiles import channel_name, fading_paths
from ..channels.tables import NTN
from ..channels.trains import TRAINS
from ..common.names import folded
from ..dsp.grid import Grid
from .editor import accepts

MEASURED = "measured"


def from_fields(profile: str, arguments: tuple[Any, ...], fields: dict[str, Any]) -> AnyPaths:
    """`fading_paths(profile, *arguments)`, with those of the fields that the profile shows."""
    names = ["antennas", "streams", "correlation"]
    if folded(str(profile)) == MEASURED:
        if not is_path_file(profile := fields["paths_file"]):
            raise ValueError("paths_file must name a .csv file, such as otfs.save_paths writes")
    elif (profile := channel_name("profile", profile)) in TRAINS:
        names += ["mast_spacing_m", "mast_distance_m"]
    elif profile in NTN and fields["satellite"] == "orbit":
        names += ["orbit_km", "elevation_deg", "clock_ppm"]
    elif profile in NTN:
        names += ["doppler_hz", "doppler_rate_hz_s", "clock_ppm"]
    return fading_paths(profile, *arguments, **{name: fields[name] for name in names})


def is_channel(paths: Any) -> bool:
    """Whether the channel block takes `paths`."""
    return isinstance(paths, AnyPaths)


def has_ports(paths: Any, antennas: int, streams: int) -> bool:
    """Whether the block has a port for each of the channel's antennas."""

    def check() -> None:
        if is_channel(paths) and (shape := shape_of(paths)) != (antennas, streams):
            raise ValueError(f"the paths need {shape[0]} and {shape[1]}")

    return accepts("Receive antennas and Transmit antennas", check)


def can_tag(grid: Any, paths: Any) -> bool:
    """Whether the block can tag the frames of `grid`, if it is one, with the channel."""
    if not (isinstance(grid, Grid) and is_channel(paths)):
        return True
    return accepts("Tag frames of grid", lambda: check_can_tag(grid, paths))
