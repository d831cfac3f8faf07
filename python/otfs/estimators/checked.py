# SPDX-License-Identifier: GPL-3.0-or-later
"""Calling a user's estimator, so that it is given what the manual says and can spoil nothing."""

import copy
from typing import Any

import numpy as np

from ..channels.series import legendre_basis
from ..common.arrays import scaled
from ..common.parts import Part
from ..csi.banded import BandedChannel
from ..csi.state import ChannelState
from ..pilots.base import Pilots
from .base import Estimation, described
from .smoother import ORDER


def checked(chosen: Part, estimate: Any, samples: np.ndarray, pilots: Pilots) -> Estimation:
    """`estimate` on finite samples of power 1. Any fault in it or in its result names the part."""
    finite = np.where(np.isfinite(samples), samples, 0)
    with np.errstate(all="ignore"):
        scale = np.nan_to_num(np.mean(abs(finite) ** 2, axis=2) ** -0.5, posinf=1)
    scale = np.where((scale > 0) & chosen.is_users, scale, 1).astype(np.float32)
    with chosen.blamed():
        given = _own_copy(pilots) if chosen.is_users else pilots
        result = estimate(scaled(finite, scale[..., None]), given)
        channel = result.channel if isinstance(result, Estimation) else result
        _check(chosen, channel, samples, pilots)
        channel = channel.changed()  # with a noise variance that no later call can overwrite
    _, snapshots, quality = result if isinstance(result, Estimation) else described(channel, pilots)
    channel.refinable = chosen.declared("refinable", channel.refinable)
    if channel.refinable and not channel.source.is_smooth:
        channel = _smoothed(channel)
    return Estimation(_unscaled(channel, scale), snapshots / scale[..., None, None], quality)


def _check(chosen: Part, channel: Any, samples: np.ndarray, pilots: Pilots) -> None:
    if not isinstance(channel, ChannelState):
        raise chosen.fault(f"must return an otfs.ChannelState, not {type(channel).__name__}")
    if len(channel) != len(samples):
        raise chosen.fault(
            f"must return the channel of all {len(samples)} frames, not of {len(channel)}"
        )
    if channel.waveform is not pilots.waveform:
        raise chosen.fault("must return a channel for pilots.waveform")
    if (sizes := channel.source.shape) != (samples.shape[1], pilots.streams):
        raise chosen.fault(
            f"must return a channel whose antennas and streams are {samples.shape[1]} and "
            f"{pilots.streams}, not {sizes[0]} and {sizes[1]}"
        )


def _smoothed(channel: ChannelState) -> ChannelState:
    """In the form that can be refined, which only guard "cp" has."""
    grid, source = channel.grid, channel.source
    if grid.guard != "cp":
        return channel
    terms = np.linalg.pinv(legendre_basis(ORDER, grid.delay_bins).T) @ source.taps()
    return channel.changed(source=BandedChannel.from_terms(grid, terms, source.shape))


def _unscaled(channel: ChannelState, scale: np.ndarray) -> ChannelState:
    """The channel of the samples as they were, before each antenna's `scale` (F, antennas)."""
    if channel.antennas == 1:
        channel.noise_var = channel.noise_var / scale[:, 0] ** 2
        return channel.changed(source=channel.source.scaled(1 / scale))
    identity = np.eye(channel.antennas, dtype=np.complex64)
    channel.combiner = (identity if channel.combiner is None else channel.combiner) * scale[:, None]
    return channel


def _own_copy(pilots: Pilots) -> Pilots:
    """The link's are shared with its transmitter, and with every other receiver."""
    own = copy.copy(pilots)
    vars(own).update({k: v.copy() for k, v in vars(pilots).items() if isinstance(v, np.ndarray)})
    return own
