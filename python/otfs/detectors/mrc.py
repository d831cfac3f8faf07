# SPDX-License-Identifier: GPL-3.0-or-later
"""The rake with decision feedback (Thaj and Viterbo, IEEE Trans. Veh. Technol. 69(12), 2020)."""

import functools
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..common.checks import one_of, real_number, whole_number
from ..common.parts import declare
from ..csi.state import ChannelState
from ..waveforms.base import Waveform
from .base import Detection, Prior
from .framewise import MAX_ITERATIONS, OneFrame, each_frame, unit_scale
from .linear import mmse, one_tap
from .sparse import by_rows, echoes_of, from_rows, observed, probed_graph

MAX_SYMBOLS = 512  # a row's transform is a dense matrix
_NEIGHBOURS = 128
_LOST = 0.1  # of its row's mean power
_STARTS = {"auto": (one_tap, mmse), "one_tap": (one_tap,), "mmse": (mmse,)}


class _Rake(NamedTuple):
    """As `Rake` in include/gnuradio/otfs/detectors.h."""

    gains: np.ndarray
    targets: np.ndarray
    to_time: np.ndarray
    unknown: np.ndarray


@declare(needs_constellation=True)
def mrc(
    received: np.ndarray,
    channel: ChannelState,
    prior: Prior,
    weight: float | None = None,
    iterations: int = 15,
    start: str = "auto",
) -> Detection:
    """Each delay row in turn combines its echoes, less those of all other rows, and is decided.

    A waveform that has no delay rows is taken a cell at a time.

    Args:
        received, channel, prior: as for any detector.
        weight: the share of the hard decision in what is fed back. By default 1 for up to 16
            points, and 0.25 for more.
        iterations: the most that a frame may have. It ends once its residual stops falling.
        start: the detector that gives the first decisions: "one_tap" or "mmse". "auto" takes the
            first, and starts again from the second if it ends with more left than the noise.
    """
    if weight is None:
        weight = 1 if prior.points is None or prior.points.size <= 16 else 0.25
    weight = real_number("weight", weight, 0, 1)
    iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)
    start = one_of("start", start, _STARTS)
    return each_frame(_frame, received, channel, prior, weight, iterations, start)


def _frame(frame: OneFrame, weight: float, iterations: int, start: str) -> list[np.ndarray]:
    received, channel, unknown, levels, power = frame
    has_rows, results = channel.waveform.keeps_rows, []
    rake = (_rake_of_rows if has_rows else _rake_of_cells)(channel, unknown)
    blank = Prior(np.zeros(1), np.full((1, len(unknown), 1), power, np.float32), is_blank=True)
    noise = channel.noise_var[0] * (1 + 4 / received.size**0.5) + 1e-7 * received.var()
    for detector in _STARTS[start]:
        first = detector(received, channel, blank)[0]
        sent = sum(axis[abs(first[..., None] - axis).argmin(axis=-1)] for axis in levels) * unknown
        results.append(_iterate(rake, frame, sent, weight, iterations))
        if not results[-1][0] > noise:
            break
    _, *found = min(results, key=lambda each: each[0])
    return [from_rows(channel, each) if has_rows else each for each in found]


def _rake_of_rows(channel: ChannelState, unknown: np.ndarray) -> _Rake:
    """The paper's delay-time form."""
    length = channel.grid.doppler_bins
    if length > MAX_SYMBOLS:
        raise ValueError(f"mrc takes up to {MAX_SYMBOLS} Doppler bins, not {length}")
    gains, rows, late = echoes_of(channel)
    arrivals = (np.arange(length, dtype=np.int32) + late[..., None].astype(np.int32)) % length
    gains[late > 0] = np.take_along_axis(gains[late > 0], arrivals[late > 0], axis=-1)
    targets = rows[..., None].astype(np.int32) * length + arrivals
    return _Rake(gains, targets, _row_transform(channel.waveform), by_rows(channel, unknown))


@functools.lru_cache(maxsize=16)
def _row_transform(waveform: Waveform) -> np.ndarray:
    to_time = np.eye(waveform.grid.doppler_bins, dtype=np.complex64)
    for row in to_time:
        samples = waveform.to_symbols(np.repeat(row, waveform.grid.delay_bins))
        if not abs(samples - samples[:, :1]).max() < 1e-4:
            raise ValueError("mrc needs a waveform that gives every delay row the same transform")
        row[:] = samples[:, 0]
    return to_time


def _rake_of_cells(channel: ChannelState, unknown: np.ndarray) -> _Rake:
    graph = probed_graph(channel, unknown, _NEIGHBOURS)
    gains, targets = graph.gains.T[..., None].copy(), graph.targets.T[..., None].copy()
    return _Rake(gains, targets, np.ones((1, 1), np.complex64), unknown.reshape(-1, 1))


def _iterate(
    rake: _Rake, frame: OneFrame, sent: np.ndarray, weight: float, iterations: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least power of the residual, what was combined in that iteration, and its variance."""
    channel, waveform, scale = frame.channel, frame.channel.waveform, unit_scale(rake.gains)
    gains, residual = rake.gains * scale, (frame.received - channel.apply(sent)) * scale
    if waveform.keeps_rows:
        sent, residual = (by_rows(channel, waveform.to_symbols(x)) for x in (sent, residual))
    else:
        residual = observed(channel, residual)
    powers, noise_var = np.sum(abs(gains) ** 2, axis=1), channel.noise_var.item() * scale**2
    # A sample that is lost in noise, as the last are under guard "rzp", would ruin its whole row.
    lost = np.minimum(noise_var / frame.power, _LOST * powers.mean(axis=1, keepdims=True))
    powers = np.maximum(powers, lost + 1e-12, dtype=np.float32)
    transforms = rake.to_time, rake.to_time.conj().T.copy()
    problem = gains, rake.targets, powers, *transforms, rake.unknown, frame.levels, weight
    combined, least = np.zeros(rake.unknown.shape, np.complex64), np.inf
    for done in range(iterations):
        _kernels.sweep_rake(*problem, sent, residual, combined)
        left = float(np.mean(abs(residual) ** 2))
        if not done or left <= least:  # with equal decisions, the later has cancelled more
            mean = combined.copy()
        if done and not left < least:
            break
        least = left
    noise_gain = np.einsum("rn,kn->rk", 1 / powers, abs(rake.to_time) ** 2)
    return least / scale**2, mean, max(least, noise_var) * noise_gain
