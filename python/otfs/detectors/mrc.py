# SPDX-License-Identifier: GPL-3.0-or-later
"""The rake with decision feedback (Thaj and Viterbo, IEEE Trans. Veh. Technol. 69(12), 2020)."""

import functools
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..common.checks import one_of, real_number, whole_number
from ..common.parts import declare
from ..csi.state import ChannelState
from .base import Detection, Prior
from .framewise import MAX_ITERATIONS, each_frame, power_of, unit_scale
from .linear import mmse, one_tap
from .sparse import by_rows, echoes_of, from_rows, observed, probed_graph

MAX_SYMBOLS = 512  # a row's transform is a dense matrix
_NEIGHBOURS = 128
_LOST = 0.1  # of its row's mean power
_STARTS = {"one_tap": one_tap, "mmse": mmse}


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
    start: str = "one_tap",
) -> Detection:
    """Each delay row in turn combines its echoes, less those of all other rows, and is decided.

    A waveform that has no delay rows is taken a cell at a time.

    Args:
        received, channel, prior: as for any detector.
        weight: the share of the hard decision in what is fed back. By default 1 for up to 16
            points, and 0.25 for more.
        iterations: the most that a frame may have. It ends once its residual stops falling.
        start: the detector that gives the first decisions: "one_tap" or "mmse".
    """
    if weight is None:
        weight = 1 if prior.points is None or prior.points.size <= 16 else 0.25
    detect = functools.partial(
        _frame,
        weight=real_number("weight", weight, 0, 1),
        iterations=whole_number("iterations", iterations, 1, MAX_ITERATIONS),
        start=one_of("start", start, _STARTS),
    )
    return each_frame(detect, received, channel, prior)


def _frame(
    received: np.ndarray,
    channel: ChannelState,
    unknown: np.ndarray,
    levels: np.ndarray,
    weight: float,
    iterations: int,
    start: str,
) -> tuple[np.ndarray, np.ndarray]:
    waveform = channel.waveform
    rake = (_rake_of_rows if waveform.keeps_rows else _rake_of_cells)(channel, unknown)
    blank = Prior(
        np.zeros((1, *unknown.shape), np.complex64),
        np.full((1, len(unknown), 1), power_of(levels), np.float32),
    )
    first = _STARTS[start](received, channel, blank)[0]
    decided = sum(axis[abs(first[..., None] - axis).argmin(axis=-1)] for axis in levels) * unknown
    sent, residual = decided, received - channel.apply(decided)
    if waveform.keeps_rows:
        sent, residual = (by_rows(channel, waveform.to_symbols(x)) for x in (sent, residual))
    else:
        residual = observed(channel, residual)
    noise_var = float(channel.noise_var[0])
    mean, variance = _iterate(rake, sent, residual, levels, noise_var, weight, iterations)
    if waveform.keeps_rows:
        return from_rows(channel, mean), from_rows(channel, variance)
    return mean.reshape(unknown.shape), variance.reshape(unknown.shape)


def _rake_of_rows(channel: ChannelState, unknown: np.ndarray) -> _Rake:
    """The paper's delay-time form."""
    grid, length = channel.grid, channel.grid.doppler_bins
    if length > MAX_SYMBOLS:
        raise ValueError(f"mrc takes up to {MAX_SYMBOLS} Doppler bins, not {length}")
    gains, rows, late = echoes_of(channel)
    arrivals = (np.arange(length, dtype=np.int32) + late[..., None]) % length
    gains[late] = np.roll(gains[late], -1, axis=-1)
    to_time = np.empty((length, length), np.complex64)
    for k, column in enumerate(np.eye(length, dtype=np.complex64)):
        samples = channel.waveform.to_symbols(np.repeat(column, grid.delay_bins))
        if not abs(samples - samples[:, :1]).max() < 1e-4:
            raise ValueError("mrc needs a waveform that gives every delay row the same transform")
        to_time[k] = samples[:, 0]
    targets = rows[..., None].astype(np.int32) * length + arrivals
    return _Rake(gains, targets, to_time, by_rows(channel, unknown))


def _rake_of_cells(channel: ChannelState, unknown: np.ndarray) -> _Rake:
    graph = probed_graph(channel, unknown, _NEIGHBOURS)
    gains, targets = graph.gains.T[..., None].copy(), graph.targets.T[..., None].copy()
    return _Rake(gains, targets, np.ones((1, 1), np.complex64), unknown.reshape(-1, 1))


def _iterate(
    rake: _Rake,
    sent: np.ndarray,
    residual: np.ndarray,
    levels: np.ndarray,
    noise_var: float,
    weight: float,
    iterations: int,
) -> tuple[np.ndarray, np.ndarray]:
    """What was combined in the last iteration that lowered the residual, and its variance."""
    scale = unit_scale(rake.gains)
    gains, residual = rake.gains * scale, residual * scale
    powers, noise_var = np.sum(abs(gains) ** 2, axis=1), noise_var * float(scale) ** 2
    # A sample that is lost in noise, as the last are under guard "rzp", would ruin its whole row.
    lost = np.minimum(noise_var / power_of(levels), _LOST * powers.mean(axis=1, keepdims=True))
    powers = np.maximum(powers, lost + 1e-12, dtype=np.float32)
    transforms = rake.to_time, rake.to_time.conj().T.copy()
    problem = gains, rake.targets, powers, *transforms, rake.unknown, levels, weight
    combined, least = np.zeros(rake.unknown.shape, np.complex64), np.inf
    for done in range(iterations):
        _kernels.sweep_rake(*problem, sent, residual, combined)
        left = float(np.mean(abs(residual) ** 2))
        if done and not left < least:
            break
        mean, least = combined.copy(), left
    noise_gain = np.einsum("rn,kn->rk", 1 / powers, abs(rake.to_time) ** 2)
    return mean, max(least, noise_var) * noise_gain
