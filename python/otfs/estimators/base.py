# SPDX-License-Identifier: GPL-3.0-or-later
"""What every estimator is given, and what it returns.

An estimator is `estimate(samples, pilots) -> ChannelState`, where `samples` are bodies of shape
(F, antennas, pilots.body_len), a sample a delay bin, and `pilots` is the link's `Pilots`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..csi.estimate import ChannelEstimate
from ..csi.state import ChannelState
from ..pilots.base import Pilots
from .smoother import Smoothed

_ERROR_MARGIN = 1.3  # the smoother's own figure for its error leaves out its misjudged powers


class Quality(NamedTuple):
    """A frame's channel in three figures."""

    snr: float  # linear
    delay_spread: float  # root mean square, in chips
    doppler_spread: float  # root mean square, in cycles per chip


class Estimation(NamedTuple):
    """A channel state, with what a receiver reports of each frame."""

    channel: ChannelState
    snapshots: np.ndarray  # (F, N + 1, pilots.taps): the taps between symbols
    qualities: list[Quality]


Estimate = Callable[[np.ndarray, Pilots], Estimation]


def smoothed_channel(smoothed: Smoothed, pilots: int) -> ChannelEstimate:
    """The channel, from snapshots that each averaged the noise of so many pilots."""
    noise_var = pilots * smoothed.snapshot_noise + _ERROR_MARGIN * smoothed.error
    return ChannelEstimate(smoothed.terms, noise_var)


def smoothed_qualities(smoothed: Smoothed, noise_var: np.ndarray, delay_bins: int) -> list[Quality]:
    """The figures of frames whose samples have that much noise."""
    # A Doppler shift of v makes the linear term j pi v M times the constant one.
    per_slope = 1 / (math.pi * delay_bins)
    rows: Any = np.array(
        (smoothed.power, noise_var, smoothed.delay_spread, smoothed.slope)
    ).T.tolist()
    return [
        Quality(power / noise, spread, slope * per_slope) for power, noise, spread, slope in rows
    ]


def snapshots_between(taps: np.ndarray, count: int) -> np.ndarray:
    """From each symbol's mean taps (F, N, L), `count` taps before, between and after them."""
    taps = np.pad(taps[..., :count], [(0, 0), (0, 0), (0, max(count - taps.shape[-1], 0))])
    ends = np.concatenate([taps[:, :1], taps, taps[:, -1:]], axis=1)
    return ((ends[:, 1:] + ends[:, :-1]) / 2).astype(np.complex64)


def described(channel: ChannelState, pilots: Pilots) -> Estimation:
    """The figures of a channel state that came without any."""
    taps = channel.systems.mean_taps()
    powers, delays = np.mean(abs(taps) ** 2, axis=1), np.arange(taps.shape[-1])
    qualities = []
    for frame, profile, noise_var in zip(taps, powers, channel.noise_var, strict=True):
        power = float(profile.sum()) + 1e-30
        centre = profile @ delays / power
        turn = np.sum(frame[1:] * frame[:-1].conj())
        change = np.sum(abs(frame[1:] - frame[:-1] * np.exp(1j * np.angle(turn))) ** 2)
        radians = math.sqrt(change / power / max(len(frame) - 1, 1))
        qualities.append(
            Quality(
                power / max(float(noise_var), 1e-10 * power),
                math.sqrt(profile @ (delays - centre) ** 2 / power),
                radians / (2 * math.pi * pilots.grid.symbol_len),
            )
        )
    return Estimation(channel, snapshots_between(taps, pilots.taps), qualities)
