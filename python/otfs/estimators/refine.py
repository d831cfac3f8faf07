"""A better channel for one frame, from soft decisions on its data."""

import functools

import numpy as np
import scipy.fft

from ..channels.estimate import ChannelEstimate
from ..channels.series import legendre_basis
from ..channels.state import ChannelState
from ..dsp.grid import Grid
from .smoother import Smoother


def refine(channel: ChannelState, received: np.ndarray, sent: np.ndarray) -> ChannelState:
    """Improve one frame's channel, with soft decisions on all its cells as pilots.

    `received` is (1, antennas, M*N) and `sent` (1, streams, M*N). Each half of a symbol gives a
    snapshot: the present taps, plus what remains correlated with what was sent.
    """
    grid, half = channel.grid, channel.grid.delay_bins // 2
    if not isinstance(channel.source, ChannelEstimate):
        return channel
    terms, symbols = channel.source.terms, channel.waveform.to_symbols(sent)
    residual = (channel.waveform.to_symbols(received) - channel.apply_to_symbols(symbols))[0]
    halves = np.zeros((len(residual), 1, grid.doppler_bins, 2, grid.delay_bins), np.complex64)
    halves[:, 0, :, 0, :half], halves[:, 0, :, 1, half:] = (
        residual[..., :half],
        residual[..., half:],
    )
    spectrum = scipy.fft.fft(halves) * scipy.fft.fft(symbols[0])[:, :, None].conj()
    # Dividing by the energy of hard decisions shortens the step while decisions are poor.
    steps = scipy.fft.ifft(spectrum)[..., : terms.shape[-1]] / (grid.delay_bins / 2)
    basis = legendre_basis(terms.shape[2], grid.delay_bins)
    means = np.stack([basis[:, :half].mean(axis=1), basis[:, half:].mean(axis=1)])
    snapshots = means @ terms + steps.reshape(len(terms), *steps.shape[2:])
    smoothed = _half_symbol_smoother(grid)(
        snapshots.astype(np.complex64).reshape(len(terms), 2 * grid.doppler_bins, -1)
    )
    return channel.changed(source=ChannelEstimate(smoothed.terms, channel.source.noise_var))


@functools.lru_cache(maxsize=16)
def _half_symbol_smoother(grid: Grid) -> Smoother:
    times = grid.symbol_starts[:, None] + np.array([0.25, 0.75]) * grid.delay_bins - 0.5
    return Smoother(grid, times.ravel())
