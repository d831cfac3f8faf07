# SPDX-License-Identifier: GPL-3.0-or-later
"""The latest samples of a stream."""

from collections import deque

import numpy as np


def as_searched(samples: np.ndarray) -> np.ndarray:
    """Samples (antennas, T) as `Search` and a recording take them."""
    return samples[0] if len(samples) == 1 else samples


class History:
    """Keeps at least `length` samples, in the chunks (antennas, T) in which they came."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._chunks: deque[np.ndarray] = deque()
        self.start = self.end = 0  # offsets in the stream

    def push(self, samples: np.ndarray) -> None:
        """Take the next samples. They must not change afterwards."""
        while self._chunks and self.end - self.start - self._chunks[0].shape[1] >= self._length:
            self.start += self._chunks.popleft().shape[1]
        self._chunks.append(samples)
        self.end += samples.shape[1]

    def frozen(self) -> "History":
        """What is held now, for later."""
        copy = History(self._length)
        copy._chunks, copy.start, copy.end = self._chunks.copy(), self.start, self.end
        return copy

    def cut(self, start: int, stop: int) -> tuple[int, np.ndarray]:
        """As much of that stretch as is held, and where it begins."""
        parts, offset = [], self.start
        for chunk in self._chunks:
            parts.append(chunk[:, max(start - offset, 0) : max(stop - offset, 0)])
            offset += chunk.shape[1]
        return max(start, self.start), np.concatenate(parts, axis=1)
