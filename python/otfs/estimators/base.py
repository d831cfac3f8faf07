# SPDX-License-Identifier: GPL-3.0-or-later
"""What every estimator is given, and what it returns.

An estimator is `estimate(samples, pilots) -> ChannelState`, where `samples` are bodies of shape
(F, antennas, pilots.body_len), a sample a delay bin, and `pilots` is the link's `Pilots`. It may
return an `Estimation` instead, as the built-in ones do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.parts import Part
from ..csi.banded import BandedChannel
from ..csi.state import ChannelState
from ..pilots.base import Pilots
from .smoother import Smoothed

_TWO_STREAMS_NOISE = 1.15  # each holds its own estimation error, and a detector meets that of both


class Quality(NamedTuple):
    """The channels of F frames in a few figures."""

    snr: np.ndarray  # (F,), linear, of all antennas together
    delay_spread: np.ndarray  # (F,), root mean square, in chips
    doppler_spread: np.ndarray  # (F,), root mean square, in cycles a chip
    antenna_snrs: np.ndarray  # (F, antennas), of each alone

    @classmethod
    def of_pairs(cls, shape: tuple[int, int], *figures: np.ndarray) -> "Quality":
        """From the first three figures of each antenna and stream. The spreads are the best's."""
        snrs, *spreads = (each.reshape(-1, *shape) for each in figures)
        snrs = np.where(snrs < np.inf, snrs, 0).sum(axis=2)
        best = np.arange(len(snrs)), snrs.argmax(axis=1), 0
        return cls(snrs.sum(axis=1), spreads[0][best], spreads[1][best], snrs)


class Estimation(NamedTuple):
    """A channel state, with what a receiver reports of each frame."""

    channel: ChannelState
    snapshots: np.ndarray  # (F, antennas, N + 1, pilots.taps): the first stream's between symbols
    quality: Quality


Estimate = Callable[[np.ndarray, Pilots], Estimation]


def check_needs(chosen: Part, pilots: Pilots) -> None:
    """Refuse an estimator that declares a need which the link does not meet."""
    scheme, waveform = chosen.declared("pilots"), chosen.declared("waveform")
    if scheme and not isinstance(pilots, scheme):
        raise chosen.fault(f"needs {scheme.__name__.lower()} pilots, and the link has others")
    if waveform and not pilots.waveform._is_a(waveform):
        raise chosen.fault(
            f"reads the cells of the waveform {waveform.__name__.lower()}, and the link has "
            "another: use that waveform's usual pilots, or another estimator"
        )
    if scheme and not pilots.values.any():
        raise chosen.fault("needs pilots that are not all zero")
    if pilots.streams > chosen.declared("streams", pilots.streams):
        raise chosen.fault("cannot tell two streams apart: use the pilots' usual estimator")


def smoothed_estimation(
    pilots: Pilots,
    smoothed: Smoothed,
    snapshots: np.ndarray,
    noise_var: np.ndarray,
    heard_noise: np.ndarray,
) -> Estimation:
    """Of one antenna. The arrays have a row for each stream of each frame.

    `noise_var` is for the detector, and `heard_noise`, that of the samples alone, for the SNR.
    """
    shape = 1, pilots.streams
    if pilots.streams > 1:
        noise_var = _TWO_STREAMS_NOISE * noise_var.reshape(-1, pilots.streams).mean(axis=1)
    source = BandedChannel.from_terms(pilots.grid, smoothed.terms, shape)
    # A Doppler shift of v makes the linear term j pi v M times the constant one.
    dopplers = smoothed.slope / (math.pi * pilots.grid.delay_bins)
    return Estimation(
        ChannelState(pilots.waveform, source, noise_var, refinable=True),
        snapshots[:: pilots.streams, None],
        Quality.of_pairs(shape, smoothed.power / heard_noise, smoothed.delay_spread, dopplers),
    )


def snapshots_between(taps: np.ndarray, count: int) -> np.ndarray:
    """From each symbol's mean taps (F, N, L), `count` taps before, between and after them."""
    taps = np.pad(taps[..., :count], [(0, 0), (0, 0), (0, max(count - taps.shape[-1], 0))])
    ends = np.concatenate([taps[:, :1], taps, taps[:, -1:]], axis=1)
    return ((ends[:, 1:] + ends[:, :-1]) / 2).astype(np.complex64)


def described(channel: ChannelState, pilots: Pilots) -> Estimation:
    """The figures of a channel state that came without any."""
    source = channel.source
    taps, delays = source.mean_taps(), np.arange(source.series.taps)
    profile = np.mean(abs(taps) ** 2, axis=1, dtype=float)
    power = profile.sum(axis=1) + 1e-30
    shares = profile / power[:, None]
    delay_spread = np.sum(shares * (delays - np.sum(shares * delays, 1)[:, None]) ** 2, 1) ** 0.5
    turn = np.angle(np.sum(taps[:, 1:] * taps[:, :-1].conj(), axis=(1, 2), keepdims=True))
    change = np.sum(abs(taps[:, 1:] - taps[:, :-1] * np.exp(1j * turn)) ** 2, axis=(1, 2))
    radians = np.sqrt(change / power / max(taps.shape[1] - 1, 1))
    snr = power / np.maximum(channel.noise_var.repeat(math.prod(source.shape)), 1e-10 * power)
    dopplers = radians / (2 * math.pi * pilots.grid.symbol_len)
    snapshots = source.by_pair(snapshots_between(taps, pilots.taps))[:, :, 0]
    quality = Quality.of_pairs(source.shape, snr, delay_spread, dopplers)
    return Estimation(channel, snapshots, quality)
