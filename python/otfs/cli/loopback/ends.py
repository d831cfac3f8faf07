# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends of the loopback flowgraph: bytes to symbols, and symbols to bytes and scores."""

from collections import deque
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

import numpy as np
from gnuradio import gr

from ...blocks.base import WORK_DONE, StreamBlock, ends_on_error, vector
from ...coding.constellation import BITS_PER_SYMBOL, map_bits, soft_bits
from ...dsp.grid import Grid, as_matrix


class Sent(NamedTuple):
    """What went into one frame."""

    data: np.ndarray  # the bytes
    mask: np.ndarray  # the bits that whitened them
    symbols: np.ndarray


class ByteSource(StreamBlock, gr.sync_block):
    """Fills frames with whatever `read(size)` returns, whitened, and keeps a record in `sent`."""

    def __init__(self, grid: Grid, modulation: str, read: Callable[[int], bytes]) -> None:
        gr.sync_block.__init__(self, "byte_source", None, [vector(grid.cells)])
        self.enlarge_buffers()
        self.grid, self.modulation, self._read = grid, modulation, read
        self.sent: deque[Sent] = deque()
        self._bits = grid.data_rows * grid.doppler_bins * BITS_PER_SYMBOL[modulation]
        if self._bits < 8:
            raise ValueError("the grid must hold at least one byte")
        self._rng = np.random.default_rng(0)
        self.error: OSError | None = None

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        for count, frame in enumerate(as_matrix(self.grid, output_items[0])):
            try:
                data = np.frombuffer(self._read(self._bits // 8), np.uint8)
            except OSError as error:
                self.error = error
                return WORK_DONE
            if not data.size:
                return count or WORK_DONE
            mask = self._rng.integers(0, 2, self._bits, np.uint8)
            symbols = map_bits(self.modulation, np.unpackbits(data, count=self._bits) ^ mask)
            frame[:, : self.grid.data_rows] = symbols.reshape(len(frame), -1)
            frame[:, self.grid.data_rows :] = 0
            self.sent.append(Sent(data, mask, symbols))
        return len(output_items[0])


class ByteSink(StreamBlock, gr.sync_block):
    """Decides the bits of equalized frames, writes them to `out` and scores them."""

    def __init__(self, source: ByteSource, out: BinaryIO | None) -> None:
        gr.sync_block.__init__(self, "byte_sink", [vector(source.grid.cells)], None)
        self.enlarge_buffers()
        self._source, self._out = source, out
        self.frames = self.bits = self.bit_errors = 0
        self.error_power = 0.0  # summed over frames
        self.last_symbols: np.ndarray | None = None
        self.error: OSError | None = None

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        source = self._source
        for frame in as_matrix(source.grid, input_items[0]):
            sent, symbols = source.sent.popleft(), frame[:, : source.grid.data_rows].flatten()
            bits = (soft_bits(source.modulation, symbols, 1.0) < 0) ^ sent.mask
            data = np.packbits(bits)[: sent.data.size]
            self.last_symbols = symbols
            self.frames += 1
            self.bits += 8 * data.size
            self.bit_errors += int(np.unpackbits(data ^ sent.data).sum())
            self.error_power += float(np.mean(np.abs(symbols - sent.symbols) ** 2))
            try:
                if self._out:
                    self._out.write(data.tobytes())
            except OSError as error:
                self.error = error
                return WORK_DONE
        return len(input_items[0])
