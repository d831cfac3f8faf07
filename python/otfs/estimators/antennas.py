# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel of several antennas, from any estimator of one.

Each antenna is weighted by its noise. Noise that they share, as an interferer's, is first gathered
into one combination of them, which leaves the others clean.
"""

import dataclasses

import numpy as np
import scipy.fft

from ..channels.series import TapSeries
from ..csi.estimate import ChannelEstimate
from ..csi.joint import JointState, combine
from ..csi.state import ChannelState
from ..pilots.base import Pilots
from .base import Estimate, Estimation, Quality
from .streams import separately

_SHARED = 0.45  # the correlation of two antennas' noise from which it counts as shared
_MOST_SNR = 1e8


def on_each_antenna(estimate: Estimate, samples: np.ndarray, pilots: Pilots) -> Estimation:
    """Its snapshots are (F, antennas, N + 1, taps), and a frame's SNR is the sum over antennas."""
    frames, antennas, _ = samples.shape
    if antennas == pilots.streams == 1:
        return estimate(samples, pilots)
    pairs, snapshots, qualities, snrs = _each(estimate, samples, pilots)
    combiner, antenna_snrs = np.eye(antennas, dtype=np.complex64)[None], snrs
    if antennas > pilots.streams == 1 and (turn := _separating_noise(samples, pilots)) is not None:
        combiner = turn
        pairs, _, qualities, snrs = _each(estimate, combine(turn, samples), pilots)

    noise_var = pairs.noise_var.reshape(frames, antennas, -1).mean(axis=2)
    usable = np.isfinite(noise_var) & (snrs > 0)
    powers = np.where(usable, snrs * noise_var, 0)  # roughly: the first has no estimation error
    noise_var = np.where(usable, np.maximum(noise_var, powers / _MOST_SNR) + 1e-30, np.inf)
    common = pilots.streams / np.maximum((powers / noise_var).sum(axis=1), 1e-3)
    weights = np.sqrt(common[:, None] / noise_var).astype(np.float32)
    pairs = _scaled(pairs, np.repeat(weights.ravel(), pilots.streams))
    state = JointState(
        pairs, antennas, pilots.streams, common, weights[..., None] * combiner, antenna_snrs
    )
    best = [
        qualities[(i * antennas + a) * pilots.streams] for i, a in enumerate(snrs.argmax(axis=1))
    ]
    totals = [
        each._replace(snr=total)
        for each, total in zip(best, snrs.sum(axis=1).tolist(), strict=True)
    ]
    return Estimation(state, snapshots, totals)


def _each(
    estimate: Estimate, samples: np.ndarray, pilots: Pilots
) -> tuple[ChannelState, np.ndarray, list[Quality], np.ndarray]:
    """The pairs' channels and qualities, and each antenna's snapshots and SNR."""
    axes, bodies = (*samples.shape[:2], pilots.streams), samples.reshape(-1, 1, samples.shape[2])
    pairs, snapshots, qualities = (estimate if pilots.streams == 1 else separately)(bodies, pilots)
    snrs = np.reshape([each.snr if each.snr < np.inf else 0 for each in qualities], axes).sum(
        axis=2
    )
    snrs[~samples[..., :: samples.shape[2] // 8 + 1].any(axis=2)] = 0
    return pairs, snapshots.reshape(*axes, *snapshots.shape[1:])[:, :, 0], qualities, snrs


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


def _scaled(pairs: ChannelState, weights: np.ndarray) -> ChannelState:
    source = pairs.source
    values = source.terms if isinstance(source, ChannelEstimate) else source.series.coefficients
    values = values * weights.reshape(-1, *[1] * (values.ndim - 1))
    values[weights == 0] = 0
    if isinstance(source, ChannelEstimate):
        return pairs.changed(source=dataclasses.replace(source, terms=values))
    return pairs.changed(
        source=dataclasses.replace(source, series=TapSeries(values, source.series.basis))
    )
