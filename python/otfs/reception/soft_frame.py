# SPDX-License-Identifier: GPL-3.0-or-later
"""A detector's estimates of a frame whose header is known, with variances that can be trusted."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coding.constellation import error_power, soft_bits
from ..coding.mcs import Mcs
from ..link.framing import Header, header_symbols
from ..link.layout import FrameLayout


class SoftFrame(NamedTuple):
    """The data symbols of one frame."""

    header: Header
    symbols: np.ndarray  # (data_len,), unbiased
    variance: np.ndarray  # (data_len,) or (1,)
    evm: float  # root mean square, on the header's symbols
    excess: float  # of its square, over what the detector expected and chance allows
    decoded: np.ndarray | None = None  # the LLRs after decoding, if they were kept

    @property
    def difficulty(self) -> float:
        """Its error over the most with which its MCS decodes in a few iterations."""
        return self.evm**2 * _easy_snr(self.header.mcs)

    def llrs(self) -> np.ndarray:
        """The soft bits."""
        return soft_bits(self.header.mcs.modulation, self.symbols, self.variance)

    def with_data(self, symbols: np.ndarray, variances: np.ndarray | None) -> "SoftFrame":
        """With the result of `in_order` for a detector that was told the header."""
        data = symbols[0, -self.symbols.size :]
        if variances is None:
            variances = error_power(self.header.mcs.modulation, data[None])[:, None] + np.float32(
                1e-6
            )
        return self._replace(symbols=data, variance=variances[0, -self.symbols.size :])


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


def soft_frames(
    layout: FrameLayout,
    symbols: np.ndarray,
    variances: np.ndarray | None,
    headers: Sequence[Header | str],
) -> list[SoftFrame | None]:
    """Scale each frame's variances to the error that its header shows; None where it has none.

    A header's symbols are spread over the whole grid and known once decoded, so this holds for any
    linear detector, and includes what no model of the channel does.
    """
    good = {i: header for i, header in enumerate(headers) if isinstance(header, Header)}
    frames: list[SoftFrame | None] = [None] * len(headers)
    head = layout.header_len
    if not (good and head):
        for i, header in good.items():
            variance = np.ones(1, np.float32) if variances is None else variances[i]
            frames[i] = SoftFrame(header, symbols[i], variance, math.nan, 0.0)
        return frames
    errors = (symbols[list(good), :head] - header_symbols(layout, [*good.values()])).view(
        np.float32
    )
    powers = np.einsum("fi,fi->f", errors, errors) / head + np.float32(1e-9)
    margin = 1.25 + 4 / math.sqrt(head)  # by chance alone it varies, and the expectation is rough
    if has_each := variances is not None and variances.shape[1] > 1:
        assert variances is not None
        weights = 1 / variances[list(good), :head]
        squares = errors[:, ::2] ** 2 + errors[:, 1::2] ** 2
        ratios = np.einsum("fi,fi->f", squares, weights) / head + np.float32(1e-9)
        excesses = ((ratios - margin) * head / weights.sum(axis=1)).tolist()
    for row, ((i, header), power) in enumerate(zip(good.items(), powers.tolist(), strict=True)):
        if variances is not None and has_each:
            variance, excess = variances[i, head:] * ratios[row], excesses[row]
        else:
            variance = powers[row : row + 1]
            excess = 0.0 if variances is None else power - margin * float(variances[i, 0])
        frames[i] = SoftFrame(
            header, symbols[i, head:], variance, math.sqrt(power), excess if excess > 0 else 0.0
        )
    return frames
