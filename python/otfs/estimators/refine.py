"""A better channel for one frame, from soft decisions on its data."""

import functools

import numpy as np
import scipy.fft

from ..channels.estimate import ChannelEstimate
from ..dsp.grid import Grid
from .smoother import Smoother


def refine(
    grid: Grid, channel: ChannelEstimate, received: np.ndarray, sent: np.ndarray
) -> ChannelEstimate:
    """Improve one frame's channel, with soft decisions on all its samples as pilots.

    `received` and `sent` have shape (1, N, M). Each half of a symbol gives a snapshot: the
    present taps, plus what remains correlated with what was sent.
    """
    solver, half = channel.solver(grid), grid.delay_bins // 2
    residual = received - solver.apply(sent)
    halves = np.zeros((grid.doppler_bins, 2, grid.delay_bins), np.complex64)
    halves[:, 0, :half], halves[:, 1, half:] = residual[0, :, :half], residual[0, :, half:]
    spectrum = scipy.fft.fft(halves) * scipy.fft.fft(sent[0])[:, None].conj()
    # Dividing by the energy of hard decisions shortens the step while decisions are poor.
    steps = scipy.fft.ifft(spectrum)[..., : channel.terms.shape[-1]] / (grid.delay_bins / 2)
    basis = solver.series.basis
    means = np.stack([basis[:, :half].mean(axis=1), basis[:, half:].mean(axis=1)])
    snapshots = (means @ channel.terms[0] + steps).astype(np.complex64)
    smoothed = _half_symbol_smoother(grid)(snapshots.reshape(1, 2 * grid.doppler_bins, -1))
    return ChannelEstimate(smoothed.terms, channel.noise_var)


@functools.lru_cache(maxsize=16)
def _half_symbol_smoother(grid: Grid) -> Smoother:
    times = grid.symbol_starts[:, None] + np.array([0.25, 0.75]) * grid.delay_bins - 0.5
    return Smoother(grid, times.ravel())
