"""From noisy snapshots of the taps to the channel at every sample: an empirical Wiener filter.

Nothing is assumed about the profile or the speed. Each frame chooses its Doppler bandwidth from a
bank by likelihood, and measures the noise and the power of each tap from its own snapshots.
"""

from typing import NamedTuple

import numpy as np

from .estimate import node_times
from .grid import Grid
from .series import legendre_fit

ORDER = 3
# One-sided widths of a flat Doppler spectrum, in cycles per symbol.
_WIDTHS = np.array([0.001, 0.008, 0.02, 0.04, 0.065, 0.095, 0.125, 0.155, 0.2, 0.26, 0.35])
_WIDE = -2
_LEAST_NOISE = 1e-8  # as a share of the channel's power


class Smoothed(NamedTuple):
    """What the snapshots of F frames say."""

    terms: np.ndarray  # (F, N, ORDER, L), as in ChannelEstimate
    snapshot_noise: np.ndarray  # (F,) variance of one tap of one snapshot
    error: np.ndarray  # (F,) expected squared error of the result, summed over taps
    tap_powers: np.ndarray  # (F, L)
    doppler_spread: np.ndarray  # (F,) root mean square, in cycles per sample


class Smoother:
    """The filter for snapshots taken at the given sample times of a frame."""

    def __init__(self, grid: Grid, times: np.ndarray) -> None:
        self._symbols = grid.doppler_bins
        widths = 2 * _WIDTHS[:, None, None] / grid.symbol_len
        values, vectors = np.linalg.eigh(np.sinc(widths * (times[:, None] - times)))
        cross = np.sinc(widths[..., None] * (node_times(grid, ORDER)[..., None] - times))
        to_terms = (legendre_fit(ORDER)[1] @ cross).reshape(len(_WIDTHS), -1, times.size) @ vectors
        values = np.maximum(values, 0)
        # With K widths and S snapshots: (K, S), (K, S, S) and (K, N * ORDER, S).
        self._values = values.astype(np.float32)
        self._to_modes = np.ascontiguousarray(vectors.swapaxes(1, 2), np.float32)
        self._to_terms = to_terms.astype(np.float32)
        # How much each mode says about a tap's power, scaled to give that power.
        votes = values / (values + 0.1 * values.max(axis=1, keepdims=True))
        self._votes = (votes / np.sum(votes * values, axis=1, keepdims=True)).astype(np.float32)
        # What noise alone adds to the result, and one standard deviation more.
        self._noise_vote = self._votes.sum(axis=1) + np.linalg.norm(self._votes, axis=1)
        self._symbol_len = grid.delay_bins

    def __call__(self, snapshots: np.ndarray) -> Smoothed:
        """Smooth complex64 snapshots of shape (F, S, L)."""
        count, size, taps = snapshots.shape
        parts = np.ascontiguousarray(snapshots).view(np.float32)
        power = _pair_sums(np.einsum("fsl,fsl->fl", parts, parts)) / size
        floor = _LEAST_NOISE * power.sum(axis=1) + 1e-20
        # Few modes of few taps hold signal, so the lower quartile is noise, which is exponential.
        energies = _pair_sums((self._to_modes[_WIDE] @ parts) ** 2).reshape(count, -1)
        quartile = np.partition(energies, size * taps // 4, axis=1)[:, size * taps // 4]
        noise = np.maximum(quartile / 0.288, floor).astype(np.float32)[:, None]

        choice = self._likeliest_width(parts, np.maximum(power - noise, 0), noise)
        modes = self._to_modes[choice] @ parts
        energies = _pair_sums(modes**2)
        voted = (self._votes[choice, None] @ energies)[:, 0]
        for refine in (True, False):
            tap_powers = np.maximum(voted - noise * self._noise_vote[choice, None], 0)
            inverse = 1 / (self._values[choice, :, None] * tap_powers[:, None] + noise[..., None])
            rejected = inverse * noise[..., None]  # the share of each mode that is taken for noise
            freedom = rejected.sum(axis=(1, 2))
            if refine:
                residual = np.einsum("fsl,fsl->f", rejected**2, energies)
                noise = np.maximum(residual / freedom, floor).astype(np.float32)[:, None]
        weighted = modes.view(np.complex64) * (inverse * tap_powers[:, None])
        terms = (self._to_terms[choice] @ weighted.view(np.float32)).view(np.complex64)
        terms = terms.reshape(count, self._symbols, ORDER, taps)
        error = noise[:, 0] * (taps - freedom / size)
        return Smoothed(terms, noise[:, 0], error, tap_powers, self._doppler_spread(terms))

    def _likeliest_width(
        self, parts: np.ndarray, power: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """Pools the taps, strong ones counting most, into one Gaussian likelihood."""
        weights = power + 1e-3 * noise
        weights /= weights.sum(axis=1, keepdims=True)
        covariance = (parts * np.repeat(weights, 2, axis=1)[:, None]) @ parts.swapaxes(1, 2)
        rows = self._to_modes.reshape(-1, parts.shape[1])
        seen = np.einsum("fis,is->fi", rows @ covariance, rows).reshape(-1, *self._values.shape)
        pooled = np.einsum("fl,fl->f", weights, power)[:, None, None]
        expected = self._values * pooled + (noise[..., None] + 1e-6 * pooled)
        return np.argmin(np.sum(np.log(expected) + seen / expected, axis=2), axis=1)

    def _doppler_spread(self, terms: np.ndarray) -> np.ndarray:
        """A shift of v makes the linear term j pi v M times the constant one."""
        parts = terms.view(np.float32)
        power = np.einsum("fnql,fnql->fq", parts, parts)
        return np.sqrt(power[:, 1] / (power[:, 0] + 1e-30)) / (np.pi * self._symbol_len)


def _pair_sums(squares: np.ndarray) -> np.ndarray:
    """Squared magnitudes, from the squares of real and imaginary parts along the last axis."""
    return squares[..., ::2] + squares[..., 1::2]
