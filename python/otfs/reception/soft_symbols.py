# SPDX-License-Identifier: GPL-3.0-or-later
"""A detector's estimates of frames whose headers are known, with variances that can be trusted."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..coding.constellation import error_power, soft_bits
from ..coding.mcs import Mcs
from ..link.framing import Header, header_symbols
from ..link.layout import FrameLayout


@dataclass
class SoftSymbols:
    """The data symbols of F frames."""

    symbols: np.ndarray  # (F, data_len), unbiased
    variance: np.ndarray  # (F, data_len or 1)
    evm: np.ndarray  # (F,): root mean square, on the header's symbols; NaN without any
    excess: np.ndarray  # (F,): of its square, over what the detector expected and chance allows

    def __getitem__(self, rows: Any) -> "SoftSymbols":
        return SoftSymbols(*(values[rows] for values in vars(self).values()))

    def put(self, rows: Any, symbols: np.ndarray, variance: np.ndarray) -> None:
        """Replace the symbols of some frames."""
        if variance.shape[1] > self.variance.shape[1]:
            self.variance = np.repeat(self.variance, variance.shape[1], axis=1)
        self.symbols[rows], self.variance[rows] = symbols, variance

    def llrs(self, mcs: Mcs, rows: Any = slice(None)) -> np.ndarray:
        """The soft bits of some frames."""
        return soft_bits(mcs.modulation, self.symbols[rows], self.variance[rows])

    def difficulty(self, mcs: Mcs) -> np.ndarray:
        """Each frame's error, over the most with which that MCS decodes in a few iterations."""
        return self.evm**2 * _easy_snr(mcs)


@functools.cache
def _easy_snr(mcs: Mcs) -> float:
    """Shannon's limit, and a gap."""
    gap = 8 if mcs.rate == 1 else 1.3 + 1.4 * float(mcs.rate)
    return gap * (2 ** float(mcs.bits_per_symbol * mcs.rate) - 1)


def in_order(
    layout: FrameLayout, estimates: np.ndarray, variance: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """A detector's result as symbols (F, cells.size), with variances of that shape or (F, 1)."""
    frames = len(estimates)
    if variance is not None and variance.shape[1:] == (1, 1):
        variance = variance[:, 0]
    elif variance is not None:
        every = np.broadcast_to(variance, estimates.shape).reshape(frames, -1)
        variance = np.take(every, layout.cells, axis=1, mode="clip")
    return np.take(estimates.reshape(frames, -1), layout.cells, axis=1, mode="clip"), variance


def rows_by_mcs(headers: Sequence[Header | ValueError]) -> dict[Mcs, list[int]]:
    """The frames that have a header, in groups."""
    groups: dict[Mcs, list[int]] = {}
    for row, header in enumerate(headers):
        if isinstance(header, Header):
            groups.setdefault(header.mcs, []).append(row)
    return groups


def decision_error(mcs: Mcs, symbols: np.ndarray) -> np.ndarray:
    """The variance (F, 1) of symbols that came with none, from their nearest points."""
    return error_power(mcs.modulation, symbols)[:, None] + np.float32(1e-6)


def calibrated(
    layout: FrameLayout,
    symbols: np.ndarray,
    variances: np.ndarray | None,
    headers: Sequence[Header | ValueError],
) -> SoftSymbols:
    """From `in_order`, with each frame's variances scaled to the error that its header shows.

    A header's symbols are spread over the whole grid and known once decoded, so this holds for any
    linear detector, and includes what no model of the channel does.
    """
    head, frames = layout.header_len, len(headers)
    has_each = variances is not None and variances.shape[1] > 1
    given = np.ones((frames, 1), np.float32) if variances is None else variances
    variance = given[:, head:].copy() if has_each else given.copy()
    soft = SoftSymbols(symbols[:, head:], variance, np.full(frames, np.nan), np.zeros(frames))
    if not head and variances is None:
        for mcs, rows in rows_by_mcs(headers).items():
            variance[rows] = decision_error(mcs, symbols[rows])
    good = {row: header for row, header in enumerate(headers) if isinstance(header, Header)}
    if not (good and head):
        return soft
    taken = slice(None) if len(good) == frames else list(good)
    errors = (symbols[taken, :head] - header_symbols(layout, [*good.values()])).view(np.float32)
    powers = np.einsum("fi,fi->f", errors, errors) / head + np.float32(1e-9)
    margin = 1.25 + 4 / math.sqrt(head)  # by chance alone it varies, and the expectation is rough
    soft.evm[taken] = np.sqrt(powers, dtype=float)
    if has_each:
        weights, squares = 1 / given[taken, :head], errors[:, ::2] ** 2 + errors[:, 1::2] ** 2
        ratios = np.einsum("fi,fi->f", squares, weights) / head + np.float32(1e-9)
        soft.excess[taken] = np.fmax((ratios - margin) * head / weights.sum(axis=1), 0)
        variance[taken] *= ratios[:, None]
    else:
        soft.excess[taken] = (
            0 if variances is None else np.fmax(powers - margin * given[taken, 0], 0)
        )
        variance[taken, 0] = powers
    return soft
