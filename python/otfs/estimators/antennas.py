# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel of several antennas, from any estimator of one.

Each antenna is weighted by its noise. Noise that they share, as an interferer's, is first gathered
into one combination of them, which leaves the others clean.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.fft

from ..common.parts import Part
from ..csi.state import combine, weighted
from ..pilots.base import Pilots
from .base import Estimation, Quality, check_needs

_SHARED = 0.45  # the correlation of two antennas' noise from which it counts as shared
_MOST_SNR = 1e8


def for_each_antenna(estimate: Any) -> Any:
    """A decorator that lets an estimator of one antenna take several, and be called by any."""

    @functools.wraps(estimate)
    def of_all(samples: np.ndarray, pilots: Pilots, **options: Any) -> Estimation:
        check_needs(Part("estimator", of_all.__name__, of_all), pilots)
        alone = functools.partial(estimate, pilots=pilots, **options)
        return alone(samples) if samples.shape[1] == 1 else _jointly(alone, samples, pilots)

    return of_all


def _jointly(alone: Any, samples: np.ndarray, pilots: Pilots) -> Estimation:
    """A frame's SNR is the sum over the antennas, once their noise is independent."""
    frames, antennas, _ = samples.shape
    each, snapshots, quality = _each(alone, samples)
    antenna_snrs, turn = quality.antenna_snrs, None
    if antennas > pilots.streams == 1 and (turn := _separating_noise(samples, pilots)) is not None:
        each, _, quality = _each(alone, combine(turn, samples))
    snrs, noise_var = quality.antenna_snrs, each.noise_var.reshape(frames, antennas)
    usable = np.isfinite(noise_var) & (snrs > 0)
    powers = np.where(usable, snrs * noise_var, 0)  # roughly: the first has no estimation error
    noise_var = np.where(usable, np.maximum(noise_var, powers / _MOST_SNR) + 1e-30, np.inf)
    common = pilots.streams / np.maximum((powers / noise_var).sum(axis=1), 1e-3)
    source = dataclasses.replace(each.source, shape=(antennas, pilots.streams))
    channel = weighted(pilots.waveform, source, np.sqrt(common[:, None] / noise_var), common)
    channel.refinable = each.refinable
    if turn is not None:
        channel.combiner = channel.combiner @ turn
    return Estimation(channel, snapshots, quality._replace(antenna_snrs=antenna_snrs))


def _each(alone: Any, samples: np.ndarray) -> Estimation:
    """Its channel has the antennas as frames of their own."""
    channel, snapshots, quality = alone(samples.reshape(-1, 1, samples.shape[2]))
    is_live = samples[..., :: samples.shape[2] // 8 + 1].any(axis=2).ravel()
    quality = Quality.of_pairs((samples.shape[1], 1), quality.snr * is_live, *quality[1:3])
    return Estimation(channel, snapshots.reshape(*samples.shape[:2], *snapshots.shape[2:]), quality)


def _separating_noise(samples: np.ndarray, pilots: Pilots) -> np.ndarray | None:
    """Matrices (F, antennas, antennas) after which the noise is independent; None if it is now."""
    repeats = pilots.repeats(samples)
    if not np.isfinite(repeats.view(np.float32).sum()):
        repeats = np.nan_to_num(repeats, posinf=0, neginf=0)
    if repeats.shape[2] < 4 or repeats[0, 0].size < 64:
        return None
    # The channel fills only part of the Doppler spectrum, so its quietest cells are noise.
    taper = np.hanning(repeats.shape[2] + 2)[1:-1, None].astype(np.float32)
    cells = scipy.fft.fft(repeats * taper, axis=2).reshape(*samples.shape[:2], -1)
    power = (cells.real**2 + cells.imag**2).sum(axis=1)
    quietest = np.argpartition(power, power.shape[1] // 3, axis=1)[:, None, : power.shape[1] // 3]
    noise = np.take_along_axis(cells, quietest, axis=2)
    covariance = np.einsum("fai,fbi->fab", noise, noise.conj())
    scale = 1 / np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).real + 1e-20)
    correlation = covariance * scale[:, :, None] * scale[:, None]
    identity = np.eye(samples.shape[1], dtype=np.complex64)
    shared = (abs(correlation) * (1 - identity.real)).max(axis=(1, 2)) > _SHARED
    if not shared.any():
        return None
    turn = (
        np.linalg.eigh(correlation)[1].conj().swapaxes(1, 2)
        * (scale / scale.max(axis=1, keepdims=True))[:, None]
    )
    return np.where(shared[:, None, None], turn, identity).astype(np.complex64)
