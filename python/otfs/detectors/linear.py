# SPDX-License-Identifier: GPL-3.0-or-later
"""The linear detectors. Each cancels what the prior expects, and solves for the rest."""

from typing import Any

import numpy as np
import scipy.fft

from ..common.arrays import scaled
from ..common.checks import real_number
from ..common.parts import declare
from ..csi.one_tap import frequency_response, solve_one_tap
from ..csi.state import ChannelState
from .base import Detection, Prior

DEFAULT_MAX_GAIN_DB = 30.0  # of GRC and the commands
_LEAST_VARIANCE = np.float32(1e-6)
_LINEAR = {"linear": True, "batched": True, "settings": ("max_gain_db", "unbiased", "exact")}


@declare(**_LINEAR, coarse_first=True)
def mmse(
    received: np.ndarray,
    channel: ChannelState,
    prior: Prior,
    max_gain_db: float | None = None,
    unbiased: bool = True,
    exact: bool = False,
) -> Detection:
    """Linear MMSE. A cell's own prior does not enter its unbiased estimate.

    Args:
        received, channel, prior: as for any detector.
        max_gain_db: the ceiling on noise gain, if there is no noise to set one.
        unbiased: whether to divide by the gain.
        exact: whether that is each delay row's own. There is then no variance.
    """
    residual, power = _residual(received, channel, prior), _mean_variance(prior)
    loading = channel.noise_var[:, None] / power[..., 0]
    if exact or not unbiased or (max_gain_db is not None and not loading.any()):
        step = channel.equalize(residual, loading, _ceiling(max_gain_db), unbiased)
        return _restored(step, prior), None
    step, gain = channel.solve(residual, loading)
    if gain.shape[-1] == 1:  # as reals, which is several times faster
        step.view(np.float32)[...] *= 1 / gain
    else:
        step *= 1 / gain
    return _restored(step, prior), np.maximum(power * (1 / gain - 1), _LEAST_VARIANCE)


@declare(**_LINEAR, ignores_noise=True)
def zf(
    received: np.ndarray,
    channel: ChannelState,
    prior: Prior,
    max_gain_db: float | None = DEFAULT_MAX_GAIN_DB,
    unbiased: bool = True,
    exact: bool = False,
) -> Detection:
    """The channel's inverse, with a ceiling on its noise gain unless that is None.

    Args:
        received, channel, prior, max_gain_db, unbiased: as for `mmse`.
        exact: whether every symbol within the ceiling must be inverted exactly. Otherwise the
            ceiling may be a loading of them all, which is faster and gives each cell's variance.
    """
    residual, ceiling = _residual(received, channel, prior), _ceiling(max_gain_db)
    is_even = channel.waveform.spread == "frame" and channel.antennas == channel.streams == 1
    if exact or not unbiased or (is_even and ceiling):
        return _restored(channel.equalize(residual, 0, ceiling, unbiased), prior), None
    loading = channel.subcarrier_powers.mean(axis=(1, 2, 3, 4)) / (ceiling or np.inf)
    step, gain = channel.solve(residual, loading)
    noise = channel.noise_var[:, None, None] * channel.inverse_powers(loading)
    return _restored(step / gain, prior), (noise / gain).astype(np.float32)


@declare(**_LINEAR, ignores_motion=True)
def one_tap(
    received: np.ndarray,
    channel: ChannelState,
    prior: Prior,
    max_gain_db: float | None = None,
    unbiased: bool = True,
    exact: bool = False,
) -> Detection:
    """MMSE by one division a subcarrier, as if the channel were still under each guard.

    Args:
        received, channel, prior, max_gain_db, unbiased: as for `mmse`.
        exact: whether the weights are worked out in double precision.
    """
    waveform, power = channel.waveform, _mean_variance(prior)
    residual, is_ofdm = _residual(received, channel, prior), waveform.spread == "subcarrier"
    is_whole = is_ofdm or channel.source.series.taps > channel.grid.delay_bins + 1
    shape = *residual.shape[:2], -1, waveform.block_len if is_whole else channel.grid.delay_bins
    spectra = (residual if is_ofdm else waveform.to_symbols(residual)).reshape(shape)
    spectra = spectra if is_ofdm else scipy.fft.fft(spectra)
    response = _mean_response(channel, spectra.shape[2:], complex if exact else np.complex64)
    loading = channel.noise_var[:, None] / power[..., 0]
    ceiling = None if loading.any() else _ceiling(max_gain_db)
    values, gains, singular = solve_one_tap(response, spectra, loading, ceiling, unbiased)
    channel.singular |= singular
    if is_ofdm:
        step = values.reshape(len(channel), channel.streams, -1)
    else:
        samples = scipy.fft.ifft(values, overwrite_x=True)
        symbols = samples.reshape(*values.shape[:2], -1, channel.grid.delay_bins)
        symbols[..., channel.grid.data_rows :] = 0
        step = waveform.from_symbols(symbols)
    if gains is None:
        return _restored(step, prior), None
    gain = np.maximum(channel.cell_means(gains[:, :, :, None]), 1e-12, dtype=np.float32)
    variance = None if gain.shape[1:] == (1, 1) else _one_tap_variance(channel, response, gain)
    return _restored(scaled(step, 1 / gain), prior), None if variance is None else power * variance


def check_max_gain_db(max_gain_db: Any) -> float | None:
    """Return the ceiling on noise gain, or None if there is none."""
    return None if max_gain_db is None else real_number("max_gain_db", max_gain_db, 0, 200)


def _ceiling(max_gain_db: float | None) -> float | None:
    decibels = check_max_gain_db(max_gain_db)
    return None if decibels is None else 10 ** (decibels / 10)


def _mean_response(channel: ChannelState, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """H(f), averaged over each block of `shape` (blocks, length), for each antenna and stream."""
    taps, (blocks, length) = channel.source.mean_taps(), shape
    if blocks < taps.shape[1]:  # one guard for the frame
        taps = taps.mean(axis=1, keepdims=True)
    return channel.source.by_pair(frequency_response(taps.astype(dtype), length))


def _one_tap_variance(channel: ChannelState, response: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Over the prior's. In OFDM the change within a symbol leaks, and counts as noise."""
    variance = np.maximum(1 / gain - 1, _LEAST_VARIANCE)
    if channel.waveform.spread != "subcarrier":
        return variance
    still = np.sum(response.real**2 + response.imag**2, axis=1).reshape(gain.shape)
    leak = np.maximum(channel.cell_means(channel.subcarrier_powers) - still, 0)
    leak = leak.sum(axis=1, keepdims=True) / channel.antennas
    return (variance + leak / (still + 1e-12)).astype(np.float32, copy=False)


def _residual(received: np.ndarray, channel: ChannelState, prior: Prior) -> np.ndarray:
    return received if prior.is_blank else received - channel.apply(prior.mean)


def _restored(step: np.ndarray, prior: Prior) -> np.ndarray:
    return step if prior.is_blank else prior.mean + step


def _mean_variance(prior: Prior) -> np.ndarray:
    """(F, streams, 1): the solver takes one variance a stream, that of the cells not known."""
    variance = prior.variance
    if variance.shape[-1] != 1:
        unknown = np.maximum(np.count_nonzero(variance, axis=2), 1)
        variance = (variance.sum(axis=2, dtype=float) / unknown)[..., None]  # exact, if all alike
    return np.maximum(variance, _LEAST_VARIANCE, dtype=np.float32)
