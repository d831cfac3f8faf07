# SPDX-License-Identifier: GPL-3.0-or-later
"""Passing samples through a doubly dispersive channel, with noise."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import as_given, as_signals, as_stream
from ..common.checks import numeric_array, random_generator, real_number
from .changing import AnyPaths, TracedPaths, TraceFilter
from .filters import Filter, filter_for
from .matrix import static_gains
from .paths import SteadyPaths
from .satellite import LongPath, Satellite


class Channel:
    """A channel that remembers its time, its last inputs and its noise from call to call.

    The output does not depend on how a stream is cut into calls.

    Args:
        paths: the channel, with t = 0 at the first sample: `Paths`, or whatever else
            `fading_paths` gives.
        noise_var: variance of the complex white noise added to each sample of each antenna.
        seed: for the noise; None gives a new sequence each time.
    """

    def __init__(self, paths: AnyPaths, noise_var: float = 0.0, seed: Any = None) -> None:
        check_is_paths(paths)
        self.time = 0
        self.shape = paths.shape
        self._history: np.ndarray = np.zeros((self.shape[1], 0), np.complex64)
        self._long_path: LongPath | None = None
        self._rng = random_generator(seed)
        self.set_paths(paths)
        self.set_noise_var(noise_var)

    def set_paths(self, paths: AnyPaths) -> None:
        """Change the channel to `paths`, with the same antennas. Its t = 0 is the first sample."""
        check_is_paths(paths, self.shape)
        self.paths = paths
        self._filters = [[_filter(paths, pair) for pair in row] for row in _pairs(self.shape)]
        kept, before = paths.length - 1, self._long_path
        history = np.concatenate([np.zeros((self.shape[1], kept), np.complex64), self._history], 1)
        self._history = history[:, history.shape[1] - kept :]
        self._long_path = (
            LongPath(paths, self.time, before) if isinstance(paths, Satellite) else None
        )

    def set_noise_var(self, noise_var: float) -> None:
        """Change the variance of the noise in each sample to `noise_var`."""
        self.noise_var = real_number("noise_var", noise_var, 0, 1e30)

    def restart(self) -> None:
        """Go back to t = 0, after silence. The noise goes on."""
        self.time = 0
        self._history[:] = 0
        if isinstance(self.paths, Satellite):
            self._long_path = LongPath(self.paths, 0)

    @property
    def pending(self) -> int:
        """How many of the last inputs wait for those after them; 0 unless the clock is scaled."""
        return self._long_path.pending if self._long_path else 0

    def __call__(self, samples: ArrayLike) -> np.ndarray:
        """Pass the next piece of a stream through the channel.

        Args:
            samples: (T,), or (streams, T) for two transmitting antennas.

        Returns:
            complex64 (T,), or (antennas, T) for several. A satellite scales the clock, so that the
            output is a little longer or shorter than the input.
        """
        if self.shape[1] == 1:
            streams = as_stream("samples", samples)[None]
        else:
            streams = _as_streams(samples, self.shape[1], batch=False)
        out = self._with_noise(self._propagate(streams))
        if self.shape == (1, 1):
            return as_given(out[0], samples)
        return out[0] if len(out) == 1 else out

    def whole(self, streams: np.ndarray) -> np.ndarray:
        """Restart, and pass one whole signal, with silence before and after it.

        Args:
            streams: complex64 (streams, T).

        Returns:
            complex64 (antennas, T).
        """
        self.restart()
        out, count = self._propagate(streams), streams.shape[1]
        while out.shape[1] < count:
            silence = np.zeros((len(streams), count - out.shape[1] + 32), np.complex64)
            out = np.concatenate([out, self._propagate(silence)], axis=1)
        return self._with_noise(out[:, :count])

    def _with_noise(self, out: np.ndarray) -> np.ndarray:
        if self.noise_var:  # drawn sample by sample, so that cuts do not reorder it
            out += complex_noise(self._rng, out.shape[::-1], self.noise_var).T
        return out

    def _propagate(self, streams: np.ndarray) -> np.ndarray:
        if not self._long_path:
            return self._filtered(streams)
        streams, turning = self._long_path(streams)
        return self._filtered(streams) * turning

    def _filtered(self, streams: np.ndarray) -> np.ndarray:
        out = np.empty((self.shape[0], streams.shape[1]), np.complex64)
        first = self._filters[0][0]  # all pairs have the same delays and shifts, and so stretches
        step = first.stretch * first.stretches_at_once
        start = 0
        while start < streams.shape[1]:
            end = start + step - self.time % first.stretch
            self._advance(streams[:, start:end], out[:, start:end])
            start = end
        return out

    def _advance(self, streams: np.ndarray, out: np.ndarray) -> None:
        stretch = self._filters[0][0].stretch  # its edges stay put, wherever the stream is cut
        lead, count = self.time % stretch, streams.shape[1]
        stretches = -(-(lead + count) // stretch)
        kept = self._history.shape[1]
        end = lead + kept + count
        padded = np.zeros((len(streams), kept + stretches * stretch), np.complex64)
        padded[:, lead : lead + kept] = self._history
        padded[:, lead + kept : end] = streams
        starts = self.time - lead + stretch * np.arange(stretches)
        for antenna, (first, *others) in zip(out, self._filters, strict=True):
            antenna[:] = first(padded[0], starts).ravel()[lead : lead + count]
            for other, stream in zip(others, padded[1:], strict=True):
                antenna += other(stream, starts).ravel()[lead : lead + count]
        self._history = padded[:, end - kept : end].copy()
        self.time += count


def apply_channel(
    samples: ArrayLike, paths: AnyPaths, noise_var: float = 0.0, seed: Any = None
) -> np.ndarray:
    """Pass signals through a channel: r(t) = sum over l of h(t, l) s(t - l), plus noise.

    Every signal of a batch starts at t = 0, after silence. For a stream in pieces, use `Channel`.

    Args:
        samples: s, (..., T); a column (T, 1) is one signal. With several antennas at either end it
            is (..., streams, T), or (T,) for one signal of one stream.
        paths: `Paths`, or whatever else `fading_paths` gives.
        noise_var: variance of the complex white noise added to each sample of each antenna.
        seed: for the noise, as a whole number or a NumPy generator. None gives new noise each time.

    Returns:
        r, complex64 (..., T). With several antennas it is (..., antennas, T), or (T,) for one
        signal at one antenna. Echoes that fall after sample T are cut off.
    """
    channel = Channel(paths, noise_var, seed)
    antennas, streams = channel.shape
    if channel.shape == (1, 1):
        signals = as_signals("samples", samples, paths.length)[..., None, :]
    else:
        signals = _as_streams(samples, streams, batch=True)
    out = np.empty((*signals.shape[:-2], antennas, signals.shape[-1]), np.complex64)
    for row in np.ndindex(signals.shape[:-2]):
        out[row] = channel.whole(signals[row])
    if channel.shape == (1, 1):
        return as_given(out[..., 0, :], samples)
    return out[0] if out.shape[:-1] == (1,) else out


def check_is_paths(paths: Any, shape: tuple[int, int] | None = None) -> None:
    """Refuse anything but a channel; and one with other antennas, if `shape` gives them."""
    if not isinstance(paths, SteadyPaths | TracedPaths | Satellite):
        raise ValueError(
            f"paths must be an otfs.Paths, such as otfs.fading_paths gives, not {paths!r:.40}"
        )
    if shape not in (None, paths.shape):
        raise ValueError(
            f"paths must keep the shape {shape} of receiving and transmitting antennas, "
            f"not change it to {paths.shape}"
        )


def _as_streams(samples: ArrayLike, streams: int, batch: bool) -> np.ndarray:
    array = numeric_array("samples", samples, np.complex64)
    if streams == 1 and array.ndim <= 2 and (array.ndim == 1 or 1 in array.shape):
        return array.reshape(1, -1)
    if array.ndim < 2 or array.shape[-2] != streams or (array.ndim > 2 and not batch):
        cure = ": give x.T" if array.ndim == 2 and array.shape[1] == streams else ""
        raise ValueError(
            f"samples must have the shape ({streams}, T), a row for each of the channel's "
            f"transmitting antennas, not {array.shape}{cure}"
        )
    return array


def _pairs(shape: tuple[int, int]) -> list[list[tuple[int, int]]]:
    return [[(antenna, stream) for stream in range(shape[1])] for antenna in range(shape[0])]


def _filter(paths: AnyPaths, pair: tuple[int, int]) -> Filter:
    if isinstance(paths, TracedPaths):
        return TraceFilter(paths, static_gains(paths.shape)[pair])
    steady: Any = paths.fading if isinstance(paths, Satellite) else paths
    return filter_for(steady.pairs[pair[0] * steady.shape[1] + pair[1]])


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> np.ndarray:
    """White circular Gaussian noise, complex64."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(variance / 2))
    return parts.view(np.complex64)[..., 0]
