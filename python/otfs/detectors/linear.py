# SPDX-License-Identifier: GPL-3.0-or-later
"""The linear detectors. Each cancels what the prior expects, and solves for the rest."""

import numpy as np

from ..common.arrays import scaled
from ..csi.estimate import ChannelEstimate
from ..csi.joint import JointState
from ..csi.one_tap import frequency_response, solve_one_tap
from ..csi.state import ChannelState
from .base import Detection, Prior

DEFAULT_MAX_GAIN_DB = 30.0  # of GRC and the commands
_LEAST_VARIANCE = np.float32(1e-6)


def mmse(received: np.ndarray, channel: ChannelState, prior: Prior) -> Detection:
    """Linear MMSE, made unbiased. A cell's own prior does not enter its estimate."""
    if prior.is_blank:
        mean, gain = channel.solve(received, channel.noise_var)
        if gain.shape[-1] == 1:  # as reals, which is several times faster
            mean.view(np.float32)[...] *= 1 / gain
        else:
            mean /= gain
        return mean, np.maximum(1 / gain - 1, _LEAST_VARIANCE)
    power = _mean_variance(prior)
    step, gain = channel.solve(
        received - channel.apply(prior.mean), channel.noise_var[:, None] / power[..., 0]
    )
    return prior.mean + scaled(step, 1 / gain), np.maximum(power * (1 / gain - 1), _LEAST_VARIANCE)


def zf(
    received: np.ndarray,
    channel: ChannelState,
    prior: Prior,
    max_gain_db: float | None = DEFAULT_MAX_GAIN_DB,
) -> Detection:
    """The channel's inverse, with a ceiling on its noise gain unless that is None."""
    residual, waveform = _residual(received, channel, prior), channel.waveform
    ceiling = None if max_gain_db is None else 10 ** (max_gain_db / 10)
    if waveform.spread == "frame" and ceiling and not isinstance(channel, JointState):
        symbols = channel.systems.zero_force(
            waveform.to_symbols(residual[:, 0]), ceiling, True
        ).symbols
        return prior.mean + waveform.from_symbols(symbols)[:, None], None
    loading = channel.subcarrier_powers.mean(axis=(1, 2, 3, 4)) / (ceiling or np.inf)
    step, gain = channel.solve(residual, loading)
    noise = channel.noise_var[:, None, None] * channel.inverse_powers(loading)
    return prior.mean + step / gain, (noise / gain).astype(np.float32)


def one_tap(received: np.ndarray, channel: ChannelState, prior: Prior) -> Detection:
    """One division a subcarrier, as if the channel were still under each guard."""
    if isinstance(channel, JointState):
        terms = channel.pairs.systems.mean_taps()[:, :, None].astype(np.complex64)
        return mmse(
            received, channel.changed(source=ChannelEstimate(terms, channel.pairs.noise_var)), prior
        )
    residual, waveform = _residual(received, channel, prior), channel.waveform
    taps, noise_var = channel.systems.mean_taps(), channel.noise_var
    if waveform.spread != "subcarrier":
        symbols, gains, _ = solve_one_tap(taps, waveform.to_symbols(residual[:, 0]), noise_var)
        assert gains is not None
        scale = 1 / np.maximum(gains, 1e-6, dtype=np.float32)
        return prior.mean + (waveform.from_symbols(symbols) * scale)[:, None], None
    # The change within a symbol leaks into other subcarriers, and counts as noise.
    blocks = taps.reshape(len(taps), channel.grid.cells // waveform.block_len, -1, taps.shape[-1])
    response = frequency_response(blocks.mean(axis=2), waveform.block_len).reshape(residual.shape)
    power = abs(response) ** 2 + np.float32(1e-12)
    leak = np.maximum(channel.cell_means(channel.subcarrier_powers) - power, 0)
    variance = (noise_var[:, None, None] + _mean_variance(prior) * leak) / power
    return prior.mean + residual * response.conj() / power, variance.astype(np.float32)


def _residual(received: np.ndarray, channel: ChannelState, prior: Prior) -> np.ndarray:
    return received if prior.is_blank else received - channel.apply(prior.mean)


def _mean_variance(prior: Prior) -> np.ndarray:
    """(F, streams, 1): the solver takes one variance a stream, that of the cells not known."""
    variance = prior.variance
    if variance.shape[-1] != 1:
        unknown = np.maximum(np.count_nonzero(variance, axis=2), 1)
        variance = (variance.sum(axis=2) / unknown)[..., None]
    return np.maximum(variance, _LEAST_VARIANCE, dtype=np.float32)
