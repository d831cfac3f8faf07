# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples of one channel, (T,), or of several, with a row for each."""

import itertools
import operator
from collections.abc import Callable, Iterable, Iterator

import numpy as np

Chunks = Iterable[np.ndarray]


def rows_of(alternating: np.ndarray, channels: int) -> np.ndarray:
    """A row for each channel, from a sample of each in turn. An incomplete turn is left out."""
    whole = alternating[: len(alternating) - len(alternating) % channels]
    return np.ascontiguousarray(whole.reshape(-1, channels).T)


def loudest_row(samples: np.ndarray) -> np.ndarray:
    """The samples of the strongest channel."""
    rows = np.atleast_2d(samples)
    few = rows[:, :: 1 + rows.shape[1] // 64]
    return rows[np.nan_to_num(abs(few).sum(axis=1)).argmax() if len(rows) > 1 else 0]


def on_each_channel(
    change: Callable[[Chunks], Chunks], chunks: Chunks, channels: int
) -> Iterator[np.ndarray]:
    """Apply to each channel a `change` of one, such as resampling."""
    if channels == 1:
        return iter(change(chunks))
    copies = enumerate(itertools.tee(chunks, channels))
    changed = [change(map(operator.itemgetter(row), copy)) for row, copy in copies]
    return map(np.stack, zip(*changed, strict=True))
