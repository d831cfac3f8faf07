"""Passing samples through a doubly dispersive channel, with noise."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..common.checks import numeric_array, random_generator, real_number
from .paths import Paths
from .series import PathSeries

_STRETCH = 512  # samples; stretches start at its multiples, wherever the caller cuts the stream
_VALUES_AT_ONCE = 2**18


class Channel:
    """A channel that remembers its time, its last inputs and its noise from call to call.

    The output does not depend on how a stream is cut into calls.

    Args:
        paths: the channel, with t = 0 at the first sample.
        noise_var: variance of the complex white noise added to each sample.
        seed: for the noise; None gives a new sequence each time.
    """

    def __init__(self, paths: Paths, noise_var: float = 0.0, seed: Any = None) -> None:
        self.time = 0
        self._history: np.ndarray = np.zeros(0, np.complex64)
        self._rng = random_generator(seed)
        self.set_paths(paths)
        self.set_noise_var(noise_var)

    def set_paths(self, paths: Paths) -> None:
        """Change the channel. Its t = 0 is still the stream's first sample."""
        check_is_paths(paths)
        self.paths = paths
        self._series = PathSeries(paths, _STRETCH)
        kept = paths.length - 1
        self._history = np.concatenate([np.zeros(kept, np.complex64), self._history])
        self._history = self._history[self._history.size - kept :]

    def set_noise_var(self, noise_var: float) -> None:
        """Change the noise variance."""
        self.noise_var = real_number("noise_var", noise_var, 0, 1e30)

    def __call__(self, samples: ArrayLike) -> np.ndarray:
        """Return the output for the next samples: (T,) -> (T,), complex64."""
        samples = numeric_array("samples", samples, np.complex64)
        if samples.ndim != 1:
            raise ValueError(f"samples must be one stream, not of shape {samples.shape}")
        out = np.empty_like(samples)
        step = _STRETCH * max(1, _VALUES_AT_ONCE // self._series.size)
        for start in range(0, samples.size, step):
            out[start : start + step] = self._filter(samples[start : start + step])
        if self.noise_var:
            out += complex_noise(self._rng, out.shape, self.noise_var)
        return out

    def _filter(self, samples: np.ndarray) -> np.ndarray:
        lead = self.time % _STRETCH
        stretches = -(-(lead + samples.size) // _STRETCH)
        kept = self._history.size
        end = lead + kept + samples.size
        padded = np.zeros(kept + stretches * _STRETCH, np.complex64)
        padded[lead : lead + kept] = self._history
        padded[lead + kept : end] = samples
        series = self._series.at(self.time - lead + _STRETCH * np.arange(stretches))
        out = np.empty((stretches, _STRETCH), np.complex64)
        _kernels.apply_channel(series.coefficients, series.basis, padded, _STRETCH, out)
        self._history = padded[end - kept : end].copy()
        self.time += samples.size
        return out.ravel()[lead : lead + samples.size]


def apply_channel(
    samples: ArrayLike, paths: Paths, noise_var: float = 0.0, seed: Any = None
) -> np.ndarray:
    """r(t) = sum over l of h(t, l) s(t - l), plus noise: (..., T) -> (..., T), complex64.

    Every row of a batch starts at t = 0, after silence. For a stream, use `Channel`.
    """
    samples = numeric_array("samples", samples, np.complex64)
    rng = random_generator(seed)
    out = np.empty_like(samples)
    for row in np.ndindex(samples.shape[:-1]):
        out[row] = Channel(paths, noise_var, rng)(samples[row])
    return out


def check_is_paths(paths: Any) -> None:
    """Refuse anything but `Paths`."""
    if not isinstance(paths, Paths):
        raise ValueError(
            f"paths must be an otfs.Paths, such as otfs.fading_paths gives, not {paths!r:.40}"
        )


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    """White circular Gaussian noise, complex64."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(variance / 2))
    return parts.view(np.complex64)[..., 0]
