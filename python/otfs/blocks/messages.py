# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels and settings as PMT messages and tags."""

import dataclasses
import math
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..channels.matrix import MAX_ANTENNAS, MAX_STREAMS, steady_paths
from ..channels.measured import MeasuredPaths, as_measured
from ..channels.paths import MAX_PATHS, SteadyPaths
from ..common.checks import numeric_array, real_number, whole_number
from ..common.errors import PartError
from ..csi.banded import MAX_ORDER, MAX_TAPS, BandedChannel, as_tap_array
from ..csi.known import FramePaths, KnownChannel, check_channel, state_of
from ..csi.state import ChannelState
from ..dsp.grid import Grid
from ..link.clock import later
from ..link.settings import Link, check_link
from ..waveforms import make_waveform
from ..waveforms.base import Waveform

CHANNEL_KEY, FRAME_KEY = pmt.intern("otfs_channel"), pmt.intern("otfs_frame")


def channel_to_pmt(channel: Any) -> Any:
    """Turn a channel into the value of an `otfs_channel` tag, or a message for the equalizer.

    Args:
        channel: `otfs.Paths`, an `otfs.PathMatrix`, the result of `otfs.extract_paths`, taps
            h(t, l) of shape (grid.frame_len, L), or the `otfs.ChannelState` of one frame.

    Returns:
        A PMT dictionary, whose keys docs/blocks.md lists.
    """
    channel = as_measured(channel)
    if isinstance(channel, ChannelState):
        return pmt_dict(**_state_fields(channel), **_shape_fields(channel.shape))
    if isinstance(channel, MeasuredPaths | SteadyPaths):
        return pmt_dict(**_path_fields(channel), **_shape_fields(channel.shape))
    taps = numeric_array("channel", channel, np.complex64)
    if taps.ndim > 1 and (
        taps.size > math.prod(taps.shape[-2:]) or 1 < taps.shape[-2] < taps.shape[-1]
    ):
        raise ValueError(
            f"channel must be one frame's taps, of shape (frame_len, L), not {taps.shape}: "
            "a row for each sample, and a column for each delay"
        )
    return pmt_dict(taps=complex_vector(taps))


def _shape_fields(shape: tuple[int, int]) -> dict[str, Any]:
    antennas, streams = map(pmt.from_long, shape)
    return {} if shape == (1, 1) else {"antennas": antennas, "streams": streams}


def _path_fields(paths: MeasuredPaths | SteadyPaths) -> dict[str, Any]:
    gains, (delays, dopplers) = (
        paths.gains.ravel().tolist(),
        map(_reals, (paths.delays, paths.dopplers)),
    )
    fields = {"gains": pmt.init_c64vector(len(gains), gains), "dopplers": dopplers}
    if isinstance(paths, MeasuredPaths):
        return fields | {"measured_delays": delays, "pulse": pmt.intern(paths.pulse)}
    return (
        fields
        | {"delays": delays}
        | ({"own_frame": pmt.PMT_T} if isinstance(paths, FramePaths) else {})
    )


def _reals(values: np.ndarray) -> Any:
    return pmt.init_f64vector(values.size, values.tolist())


def _state_fields(channel: ChannelState) -> dict[str, Any]:
    grid, source = channel.grid, channel.source
    if len(channel) != 1:
        raise ValueError(
            f"channel must be that of one frame, not of {len(channel)}: give [i:i + 1]"
        )
    fields = {"noise_var": pmt.from_double(float(channel.noise_var[0]))}
    if channel.combiner is not None:
        fields["combiner"] = complex_vector(channel.combiner)
    if source.is_smooth:
        order = pmt.from_long(source.terms.shape[2])
        return fields | {"terms": complex_vector(source.terms), "order": order}
    every = np.zeros((*channel.shape, grid.frame_len, source.series.taps), np.complex64)
    every[:, :, grid.symbol_starts[:, None] + np.arange(grid.delay_bins)] = channel.taps()[0]
    return fields | {"taps": complex_vector(every)}


def channel_from_pmt(value: Any, link: Link | Grid, noise_var: float | None = None) -> ChannelState:
    """Turn the value of an `otfs_channel` tag, or such a message, into what detectors are given.

    Args:
        value: as `channel_to_pmt` makes it. The frame starts at its t = 0.
        link: an `otfs.Link`, or for OTFS just its `otfs.Grid`.
        noise_var: of one cell. If None, that which an estimator has put in the tag, or else 0.

    Returns:
        The `otfs.ChannelState` of one frame.
    """
    if isinstance(value, gr.tag_t):
        raise ValueError("give the tag's value, as in channel_from_pmt(tag.value, link)")
    link = Link(link) if isinstance(link, Grid) else check_link(link)
    fields = read_fields(value)
    waveform = (
        make_waveform(link.parts[0], link.grid) if "own_frame" in fields else _waveform_of(link)
    )
    state = state_of(waveform, channel_from_fields(waveform, fields), np.zeros(1))
    given = fields.get("noise_var", 0) if noise_var is None else noise_var
    state.noise_var = np.array([real_number("noise_var", given, 0, 1e30)])
    return state


def _waveform_of(link: Link) -> Waveform:
    """That of the link's packets, which may leave room for pilots; of the grid if it has none."""
    try:
        return link.layout.waveform
    except PartError:
        raise
    except ValueError:
        return make_waveform(link.parts[0], link.grid)


def channel_from_fields(waveform: Waveform, fields: dict[str, Any]) -> KnownChannel:
    """Undo `channel_to_pmt`, given the dictionary's `fields`, and check it against the grid."""
    antennas = whole_number("antennas", fields.get("antennas", 1), 1, MAX_ANTENNAS)
    shape = antennas, whole_number("streams", fields.get("streams", 1), 1, MAX_STREAMS)
    measured = "gains", "measured_delays", "dopplers", "pulse"
    if set(measured) <= fields.keys():
        return check_channel(waveform, MeasuredPaths.checked(*(fields[name] for name in measured)))
    if {"gains", "delays", "dopplers"} <= fields.keys():
        gains = _rows("gains", fields, shape, "antennas * streams", MAX_PATHS, complex)
        return check_channel(waveform, steady_paths(gains, fields["delays"], fields["dopplers"]))
    combiner = None
    if "combiner" in fields:
        combiner = _rows("combiner", fields, (1, antennas), "antennas", antennas)
    source, noise_var = _source(waveform.grid, fields, shape), fields.get("noise_var", 0)
    noise = np.array([real_number("noise_var", noise_var, 0, 1e30) if source.is_smooth else 0.0])
    return ChannelState(waveform, source, noise, combiner=combiner)


def _source(grid: Grid, fields: dict[str, Any], shape: tuple[int, int]) -> BandedChannel:
    pairs = math.prod(shape)
    if "taps" in fields:
        taps = _rows("taps", fields, (pairs, grid.frame_len), "grid.frame_len", 2**20)
        return dataclasses.replace(
            BandedChannel.from_taps(grid, as_tap_array(grid, taps)), shape=shape
        )
    if not {"terms", "order", "noise_var"} <= fields.keys():
        raise ValueError(
            "a channel must be a dictionary of gains, delays and dopplers; of taps; "
            "or of terms, order and noise_var"
        )
    axes = pairs, grid.doppler_bins, whole_number("order", fields["order"], 1, MAX_ORDER)
    terms = _rows("terms", fields, axes, "doppler_bins * order", min(grid.delay_bins, MAX_TAPS))
    if grid.guard != "cp" or not np.isfinite(terms).all():
        raise ValueError("terms must be finite, and are for guard 'cp' only")
    return BandedChannel.from_terms(grid, terms, shape)


def _rows(
    name: str,
    fields: dict[str, Any],
    axes: tuple[int, ...],
    meaning: str,
    most: int,
    dtype: type = np.complex64,
) -> np.ndarray:
    """A flat field, with those leading `axes` and a last one of at most `most`."""
    values = numeric_array(name, fields[name], dtype)
    whole_number(f"the length of {name} over {meaning}", values.size / math.prod(axes), 1, most)
    return values.reshape(*axes, -1)


def complex_vector(values: np.ndarray) -> Any:
    """A PMT vector of complex64 values."""
    return pmt.init_c32vector(values.size, values.ravel().tolist())


def pmt_dict(**fields: Any) -> Any:
    """A PMT dictionary of values that are PMTs already."""
    result = pmt.make_dict()
    for key, value in fields.items():
        result = pmt.dict_add(result, pmt.intern(key), value)
    return result


def read_time(name: str, value: Any) -> tuple[int, float]:
    """Read a PMT of seconds, or of whole and fractional seconds."""
    try:
        plain = pmt.to_python(value)
    except Exception:  # as in `read_fields`
        plain = None
    whole, rest = plain if isinstance(plain, tuple) and len(plain) == 2 else (0, plain)
    start = whole_number(f"the whole seconds of {name}", whole, 0, 2**62)
    return later((start, 0.0), real_number(f"the seconds of {name}", rest, 0, 2**62))


def read_fields(message: Any) -> dict[str, Any]:
    """Read a PMT dictionary, or one (name . value) pair. Raises ValueError for anything else."""
    if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
        message = pmt.cons(message, pmt.PMT_NIL)
    fields: dict[str, Any] = {}
    try:
        while not pmt.is_null(message):
            entry, message = pmt.car(message), pmt.cdr(message)
            fields[pmt.symbol_to_string(pmt.car(entry))] = pmt.to_python(pmt.cdr(entry))
    except Exception:  # pmt raises many types, and none names the cause
        raise ValueError("it is not a dictionary of names and plain values") from None
    return fields
