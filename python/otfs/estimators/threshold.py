# SPDX-License-Identifier: GPL-3.0-or-later
"""The threshold estimator of Raviteja, Phan and Hong (IEEE TVT 2019), for the impulse pilot."""

import math

import numpy as np
import scipy.fft

from ..channels.paths import MAX_PATHS, Paths, phasors
from ..common.checks import real_number
from ..common.parts import declare
from ..dsp.grid import as_matrix
from ..pilots.impulse import Impulse
from ..waveforms.otfs import Otfs
from .antennas import for_each_antenna
from .base import Estimation
from .from_paths import frame_by_frame

_CUT = 4.0  # times the noise: cells above it may hold a path
_MEAN_UNDER_CUT = 1 - _CUT / math.expm1(_CUT)  # of noise of power 1


@declare(pilots=Impulse, waveform=Otfs, streams=1, partial_frames=True)
@for_each_antenna
def threshold(samples: np.ndarray, pilots: Impulse, sigmas: float = 3.0) -> Estimation:
    """Each cell after the impulse that passes `sigmas` standard deviations of the noise is a path.

    Its delay and Doppler shift are whole bins, so a shift between bins becomes several paths.
    """
    sigmas = real_number("sigmas", sigmas, 0, 100)
    return frame_by_frame(lambda frame: _paths(frame, pilots, sigmas), samples, pilots)


def _paths(frame: np.ndarray, pilots: Impulse, sigmas: float) -> tuple[Paths, float]:
    """One frame's paths, and its noise with their error added."""
    grid, (doppler, delay) = pilots.grid, pilots.cell
    shifts = np.arange(grid.doppler_bins) - doppler
    is_full = pilots.doppler_guard >= doppler
    clear = is_full | (abs(shifts) <= pilots.doppler_guard // 2)
    cells = as_matrix(grid, frame)[:, delay : delay + pilots.taps].astype(complex)
    noise_var = _noise_var(_tapered(cells) if is_full else cells[clear])
    sizes = (abs(cells) * clear[:, None]).ravel()
    count = np.count_nonzero(sizes > sigmas * math.sqrt(noise_var))
    if not count:
        return Paths([0], [0], [0]), noise_var
    rows, delays = np.unravel_index(np.argsort(-sizes)[: min(count, MAX_PATHS)], cells.shape)
    dopplers = shifts[rows] / (grid.doppler_bins * grid.symbol_len)
    sent = math.sqrt(pilots.energy) * phasors(dopplers * (grid.symbol_starts[0] + delay))
    paths = Paths(cells[rows, delays] / sent, delays, dopplers)
    return paths, noise_var * (1 + len(paths) / pilots.energy)


def _tapered(cells: np.ndarray) -> np.ndarray:
    """With a Hann window over the symbols, which keeps each path to a few Doppler bins."""
    if len(cells) < 8:
        return cells
    window = np.sin(np.pi * (np.arange(len(cells)) + 0.5) / len(cells)) ** 2 / math.sqrt(3 / 8)
    return scipy.fft.fft(scipy.fft.ifft(cells, axis=0) * window[:, None], axis=0)


def _noise_var(cells: np.ndarray) -> float:
    """The mean power of the cells that hold only noise, which must be a quarter or more."""
    powers = abs(cells) ** 2
    noise_var = float(np.quantile(powers, 0.25)) / -math.log(0.75)
    for _ in range(3):
        noise_var = float(powers[powers <= _CUT * noise_var].mean()) / _MEAN_UNDER_CUT
    return noise_var + 1e-10 * float(powers.max())
