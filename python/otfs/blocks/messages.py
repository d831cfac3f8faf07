# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels and settings as PMT messages and tags."""

import math
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..channels.measured import MeasuredPaths, as_measured
from ..channels.paths import Paths
from ..common.checks import numeric_array, real_number, whole_number
from ..common.errors import PartError
from ..csi.banded import MAX_TAPS
from ..csi.estimate import MAX_ORDER, ChannelEstimate
from ..csi.state import ChannelState
from ..detectors.equalizer import check_channel, solver_for
from ..dsp.grid import Grid
from ..link.clock import later
from ..link.settings import Link, check_link
from ..waveforms import make_waveform
from ..waveforms.base import Waveform

CHANNEL_KEY, FRAME_KEY = pmt.intern("otfs_channel"), pmt.intern("otfs_frame")


def channel_to_pmt(channel: Any) -> Any:
    """Turn a channel into the value of an `otfs_channel` tag, or a message for the equalizer.

    Args:
        channel: `otfs.Paths`, the result of `otfs.extract_paths`, taps h(t, l) of shape
            (grid.frame_len, L), or the `otfs.ChannelState` of one frame.

    Returns:
        A PMT dictionary, whose keys docs/blocks.md lists.
    """
    channel = as_measured(channel)
    if isinstance(channel, MeasuredPaths):
        count = channel.gains.size
        return pmt_dict(
            gains=pmt.init_c64vector(count, channel.gains.tolist()),
            measured_delays=pmt.init_f64vector(count, channel.delays.tolist()),
            dopplers=pmt.init_f64vector(count, channel.dopplers.tolist()),
            pulse=pmt.intern(channel.pulse),
        )
    if isinstance(channel, Paths):
        return pmt_dict(
            gains=pmt.init_c64vector(len(channel), channel.gains.tolist()),
            delays=pmt.init_f64vector(len(channel), channel.delays.tolist()),
            dopplers=pmt.init_f64vector(len(channel), channel.dopplers.tolist()),
        )
    if isinstance(channel, ChannelState):
        return _state_to_pmt(channel)
    if isinstance(channel, ChannelEstimate):
        return pmt_dict(
            terms=complex_vector(channel.terms[0]),
            order=pmt.from_long(channel.terms.shape[2]),
            noise_var=pmt.from_double(float(channel.noise_var[0])),
        )
    taps = numeric_array("channel", channel, np.complex64)
    if taps.ndim > 1 and (
        taps.size > math.prod(taps.shape[-2:]) or 1 < taps.shape[-2] < taps.shape[-1]
    ):
        raise ValueError(
            f"channel must be one frame's taps, of shape (frame_len, L), not {taps.shape}: "
            "a row for each sample, and a column for each delay"
        )
    return pmt_dict(taps=complex_vector(taps))


def _state_to_pmt(channel: ChannelState) -> Any:
    grid = channel.grid
    if len(channel) != 1:
        raise ValueError(
            f"channel must be that of one frame, not of {len(channel)}: give [i:i + 1]"
        )
    if isinstance(channel.source, ChannelEstimate):
        return channel_to_pmt(ChannelEstimate(channel.source.terms, channel.noise_var))
    taps = channel.taps()[0, 0, 0]
    every = np.zeros((grid.frame_len, taps.shape[-1]), np.complex64)
    every[grid.symbol_starts[:, None] + np.arange(grid.delay_bins)] = taps
    return pmt_dict(
        taps=complex_vector(every), noise_var=pmt.from_double(float(channel.noise_var[0]))
    )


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
    grid, fields = link.grid, read_fields(value)
    channel = check_channel(grid, channel_from_fields(grid, fields))
    noise = real_number(
        "noise_var", fields.get("noise_var", 0) if noise_var is None else noise_var, 0, 1e30
    )
    source = (
        channel if isinstance(channel, ChannelEstimate) else solver_for(grid, channel, np.zeros(1))
    )
    return ChannelState(_waveform_of(link), source, np.array([noise]))


def _waveform_of(link: Link) -> Waveform:
    """That of the link's packets, which may leave room for pilots; of the grid if it has none."""
    try:
        return link.layout.waveform
    except PartError:
        raise
    except ValueError:
        return make_waveform(link.parts[0], link.grid)


def channel_from_fields(grid: Grid, fields: dict[str, Any]) -> Any:
    """Undo `channel_to_pmt`, given the dictionary's `fields`."""
    measured = "gains", "measured_delays", "dopplers", "pulse"
    if set(measured) <= fields.keys():
        return MeasuredPaths.checked(*(fields[name] for name in measured))
    if {"gains", "delays", "dopplers"} <= fields.keys():
        return Paths(fields["gains"], fields["delays"], fields["dopplers"])
    if "taps" in fields:
        taps = numeric_array("taps", fields["taps"], np.complex64)
        whole_number("the length of taps over grid.frame_len", taps.size / grid.frame_len, 1, 2**20)
        return taps.reshape(grid.frame_len, -1)
    if {"terms", "order", "noise_var"} <= fields.keys():
        return _estimate(grid, fields)
    raise ValueError(
        "a channel must be a dictionary of gains, delays and dopplers; of taps; "
        "or of terms, order and noise_var"
    )


def _estimate(grid: Grid, fields: dict[str, Any]) -> ChannelEstimate:
    terms = numeric_array("terms", fields["terms"], np.complex64)
    shape = (1, grid.doppler_bins, whole_number("order", fields["order"], 1, MAX_ORDER))
    name, most = "the length of terms over doppler_bins * order", min(grid.delay_bins, MAX_TAPS)
    taps = whole_number(name, terms.size / math.prod(shape), 1, most)
    if grid.guard != "cp" or not np.isfinite(terms).all():
        raise ValueError("terms must be finite, and are for guard 'cp' only")
    noise_var = real_number("noise_var", fields["noise_var"], 0, 1e30)
    return ChannelEstimate(terms.reshape(*shape, taps), np.array([noise_var]))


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
