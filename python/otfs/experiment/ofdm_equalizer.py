"""OFDM's equalizers. Each subcarrier gets an unbiased estimate and its own error variance."""

import numpy as np
import scipy.fft

from ..channels.estimate import ChannelEstimate
from ..channels.one_tap import frequency_response
from ..channels.series import legendre_basis
from ..dsp.grid import Grid

_INSTANTS = 8  # of a symbol, over which a subcarrier's gain is averaged
_TINY = 1e-12


def equalize_subcarriers(
    grid: Grid,
    method: str,
    received: np.ndarray,
    channel: ChannelEstimate,
    belief: np.ndarray,
    doubt: float,
    max_gain_db: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """(1, N, M) samples -> estimates and variances, each of shape (N, M).

    What `belief` (N, M), the subcarriers' prior means, would give is cancelled first; `doubt` is
    their variance. "one_tap" divides, and counts inter-carrier interference as noise. "mmse" and
    "zf" solve each symbol's whole system, which undoes that interference. With `max_gain_db`, "zf"
    loads every system by the channel's mean power over that gain.
    """
    solver, noise_var, doubt = channel.solver(grid), float(channel.noise_var[0]), max(doubt, 1e-4)
    residual = received - solver.apply(scipy.fft.ifft(belief, norm="ortho")[None])
    terms = frequency_response(channel.terms[0], grid.delay_bins)  # (N, order, M)
    order = terms.shape[1]
    if method == "one_tap":
        power = np.abs(terms) ** 2
        leak = (1 / (2 * np.arange(1, order) + 1)) @ power[:, 1:]
        gain = power[:, 0] + _TINY
        step = scipy.fft.fft(residual[0], norm="ortho") * terms[:, 0].conj()
        return belief + step / gain, (noise_var + doubt * leak) / gain
    instants = (legendre_basis(order, _INSTANTS).T @ terms.view(np.float32)).view(np.complex64)
    power = instants.real**2 + instants.imag**2 + np.float32(_TINY)
    loading = noise_var / doubt if method == "mmse" else 0.0
    if method == "zf" and max_gain_db is not None:
        loading = float(power.mean()) / 10 ** (max_gain_db / 10)
    solved = solver.solve(residual, np.array([loading]), False).symbols[0]
    inverse = 1 / (power + np.float32(loading))
    gain = np.mean(power * inverse, axis=1)
    step = scipy.fft.fft(solved, norm="ortho")
    return belief + step / gain, noise_var * inverse.mean(axis=1) / gain
