# SPDX-License-Identifier: GPL-3.0-or-later
"""Calling an estimator that gives only a channel, such as a user's."""

import copy
from typing import Any

import numpy as np

from ..common.parts import Part
from ..csi.joint import JointState
from ..csi.state import ChannelState
from ..pilots.base import Pilots
from .base import Estimation, described


def checked(chosen: Part, estimate: Any, samples: np.ndarray, pilots: Pilots) -> Estimation:
    """`estimate` on finite samples of its own. Any fault in it or in its result names the part."""
    given = _own_copy(pilots) if chosen.is_users else pilots
    with chosen.blamed():
        result = estimate(np.where(np.isfinite(samples), samples, 0), given)
        if isinstance(result, Estimation):
            return result
        if not isinstance(result, ChannelState):
            raise chosen.fault(f"must return an otfs.ChannelState, not {type(result).__name__}")
        if len(result) != len(samples):
            raise chosen.fault(
                f"must return the channel of all {len(samples)} frames, not of {len(result)}"
            )
        if result.waveform is not pilots.waveform:
            raise chosen.fault("must return a channel for pilots.waveform")
        if (sizes := (result.antennas, result.streams)) != (samples.shape[1], pilots.streams):
            raise chosen.fault(
                f"must return a channel whose antennas and streams are {samples.shape[1]} and "
                f"{pilots.streams}, not {sizes[0]} and {sizes[1]}"
            )
        channel = result.changed()  # with a noise variance that no later call can overwrite
    return (_jointly_described if isinstance(channel, JointState) else described)(channel, pilots)


def _jointly_described(channel: Any, pilots: Pilots) -> Estimation:
    """By the first stream: each antenna's snapshots, their total SNR, the best one's spreads."""
    noise_var = np.repeat(channel.noise_var, channel.antennas)
    source = channel.pairs[:: channel.streams].source
    _, snapshots, qualities = described(ChannelState(channel.waveform, source, noise_var), pilots)
    snrs = channel.antenna_snrs = np.reshape([each.snr for each in qualities], (len(channel), -1))
    totals = [
        qualities[i * channel.antennas + row.argmax()]._replace(snr=float(row.sum()))
        for i, row in enumerate(snrs)
    ]
    return Estimation(channel, snapshots.reshape(*snrs.shape, *snapshots.shape[1:]), totals)


def _own_copy(pilots: Pilots) -> Pilots:
    """The link's are shared with its transmitter, and with every other receiver."""
    own = copy.copy(pilots)
    vars(own).update({k: v.copy() for k, v in vars(pilots).items() if isinstance(v, np.ndarray)})
    return own
