# SPDX-License-Identifier: GPL-3.0-or-later
"""Message passing (Raviteja, Phan, Hong and Viterbo, IEEE Trans. Wireless Commun. 17(10), 2018)."""

import warnings

import numpy as np

from .. import _kernels
from ..common.checks import real_number, whole_number
from ..common.parts import declare
from ..csi.state import ChannelState
from ..waveforms.otfs import Otfs
from .base import Detection, Prior
from .framewise import MAX_ITERATIONS, OneFrame, each_frame, unit_scale
from .sparse import Graph, by_rows, doppler_graph, from_rows, observed, probed_graph

MAX_EDGES = 2**25  # in one frame, of 12 bytes each
_SURE = 0.99  # the paper's 1 - gamma
_MOST_LEFT_OUT = 0.03  # of the power
_TOO_DENSE = (
    "the channel is too dense for mp, which counts more of it as noise than there is noise: give "
    "it more neighbours, as in mp:neighbours=512, or use the detector ep"
)
_SETBACK = 0.2  # the paper's epsilon


@declare(needs_constellation=True)
def mp(
    received: np.ndarray,
    channel: ChannelState,
    prior: Prior,
    damping: float = 0.7,
    iterations: int = 20,
    neighbours: int = 128,
) -> Detection:
    """Each received cell takes all but one of the cells that it hears for Gaussian noise.

    Args:
        received, channel, prior: as for any detector.
        damping: the share of a new message that is taken.
        iterations: the most that a frame may have.
        neighbours: the most received cells at which a cell is heard. The rest counts as noise.
    """
    damping = real_number("damping", damping, 0.01, 1)
    iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)
    neighbours = whole_number("neighbours", neighbours, 1, 4096)
    return each_frame(_frame, received, channel, prior, damping, iterations, neighbours)


def _frame(frame: OneFrame, damping: float, iterations: int, neighbours: int) -> list[np.ndarray]:
    received, channel, unknown = frame[:3]
    if type(channel.waveform) is Otfs and channel.source.series.taps <= channel.grid.delay_bins + 1:
        rows = OneFrame(by_rows(channel, received), channel, by_rows(channel, unknown), *frame[3:])
        found = _iterate(doppler_graph(channel, neighbours), rows, damping, iterations)
        return [from_rows(channel, each) for each in found]
    cells = frame._replace(received=observed(channel, received), unknown=unknown.reshape(1, -1))
    return _iterate(probed_graph(channel, unknown, neighbours), cells, damping, iterations)


def _iterate(graph: Graph, frame: OneFrame, damping: float, iterations: int) -> list[np.ndarray]:
    """The evidence of the iteration at which most cells were sure: the paper's stopping rule."""
    received, unknown, scale = frame.received.ravel(), frame.unknown, unit_scale(graph.gains)
    noise_var = float(frame.channel.noise_var[0])
    if graph.left_out > max(_MOST_LEFT_OUT * np.mean(abs(received) ** 2), noise_var):
        warnings.warn(_TOO_DENSE, RuntimeWarning, stacklevel=2)
    noise_var += graph.left_out * frame.power
    noise_var = min(max(noise_var * scale**2, 1e-6 * frame.power), 1e20)
    problem = graph.gains * scale, *graph[1:3], frame.levels, received * scale, unknown
    # An observation of endless variance says nothing, so the first pass sends the prior.
    sums = np.zeros_like(received), np.full(received.size, 1e30, np.float32)
    evidence = np.zeros(unknown.shape, np.complex64), np.zeros(unknown.shape, np.float32)
    state = _no_messages(graph, *unknown.shape), *sums, *evidence
    _kernels.pass_messages(*problem, noise_var, 1, _SURE, *state)
    best, cells = -1.0, np.count_nonzero(unknown)
    for _ in range(iterations):
        convergence = _kernels.pass_messages(*problem, noise_var, damping, _SURE, *state) / cells
        if convergence >= best:
            best, variance = convergence, 1 / np.maximum(evidence[1], np.float32(1e-20))
            mean = evidence[0] * variance
        if convergence == 1 or convergence < best - _SETBACK:
            break
    return [mean, variance]


def _no_messages(graph: Graph, rows: int, length: int) -> np.ndarray:
    each = graph.gains.shape[0 if graph.late is None else 1]
    cells = rows * (length + -length % _kernels.message_tile)
    if cells * each > MAX_EDGES:
        raise ValueError(
            f"mp takes a graph of up to {MAX_EDGES:,} edges, and this one has {each} for each of "
            f"{cells:,} cells: use a smaller grid, or fewer neighbours, as in mp:neighbours=32"
        )
    return np.zeros(3 * cells * each, np.float32)
