"""Passing samples through a doubly dispersive channel, with noise."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import as_given, as_signals, as_stream
from ..common.checks import random_generator, real_number
from ..dsp.filters import filter_for
from .paths import Paths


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
        self._filter = filter_for(paths)
        kept = paths.length - 1
        self._history = np.concatenate([np.zeros(kept, np.complex64), self._history])
        self._history = self._history[self._history.size - kept :]

    def set_noise_var(self, noise_var: float) -> None:
        """Change the noise variance."""
        self.noise_var = real_number("noise_var", noise_var, 0, 1e30)

    def restart(self) -> None:
        """Go back to t = 0, after silence. The noise goes on."""
        self.time = 0
        self._history[:] = 0

    def __call__(self, samples: ArrayLike) -> np.ndarray:
        """Return the output for the next samples: (T,) -> (T,), complex64."""
        stream = as_stream("samples", samples)
        out = np.empty_like(stream)
        step = self._filter.stretch * self._filter.stretches_at_once
        for start in range(0, stream.size, step):
            out[start : start + step] = self._advance(stream[start : start + step])
        if self.noise_var:
            out += complex_noise(self._rng, out.shape, self.noise_var)
        return as_given(out, samples)

    def _advance(self, samples: np.ndarray) -> np.ndarray:
        stretch = self._filter.stretch  # its edges stay put, wherever the caller cuts the stream
        lead = self.time % stretch
        stretches = -(-(lead + samples.size) // stretch)
        kept = self._history.size
        end = lead + kept + samples.size
        padded = np.zeros(kept + stretches * stretch, np.complex64)
        padded[lead : lead + kept] = self._history
        padded[lead + kept : end] = samples
        out = self._filter(padded, self.time - lead + stretch * np.arange(stretches))
        self._history = padded[end - kept : end].copy()
        self.time += samples.size
        return out.ravel()[lead : lead + samples.size]


def apply_channel(
    samples: ArrayLike, paths: Paths, noise_var: float = 0.0, seed: Any = None
) -> np.ndarray:
    """r(t) = sum over l of h(t, l) s(t - l), plus noise: (..., T) -> (..., T), complex64.

    Every row of a batch starts at t = 0, after silence. A column (T, 1) is one signal. For a
    stream, use `Channel`.
    """
    channel = Channel(paths, noise_var, seed)
    signals = as_signals("samples", samples, paths.length)
    out = np.empty_like(signals)
    for row in np.ndindex(signals.shape[:-1]):
        channel.restart()
        out[row] = channel(signals[row])
    return as_given(out, samples)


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
