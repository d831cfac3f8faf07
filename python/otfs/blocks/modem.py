# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator and demodulator blocks. A frame is one vector item, or part of a plain stream."""

import numpy as np
from gnuradio import gr

from ..dsp.grid import Grid, as_matrix, check_grid
from ..dsp.modem import modem_kernel
from ..dsp.windows import Window, window_weights
from .base import ends_on_error
from .frame_ports import FrameBlock, frame_port


class modulator(FrameBlock, gr.sync_block):
    """OTFS modulator: an IDFT of each delay row, then the guard.

    In: frames of M*N symbols. Out: frames of `grid.frame_len` samples.

    Args:
        grid: an `otfs.Grid`. With guard "zp", whatever is in the guard rows is zeroed and counted.
        plain_streams: whether both ports carry single values, frame after frame, in place of one
            vector a frame. A tag then moves to the first sample of its frame.
    """

    def __init__(self, grid: Grid, *, plain_streams: bool = False) -> None:
        self.grid = check_grid(grid)
        ports = ([frame_port(length, plain_streams)] for length in (grid.cells, grid.frame_len))
        gr.sync_block.__init__(self, "otfs_modulator", *ports)
        items = (grid.cells, grid.frame_len) if plain_streams else (1, 1)
        self.set_frame_items(*items, plain_streams)
        if plain_streams:
            self.set_tag_propagation_policy(gr.TPP_DONT)
        self._kernel = modem_kernel(grid)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        frames = input_items[0].reshape(-1, self.grid.cells)
        samples = output_items[0].reshape(-1, self.grid.frame_len)
        self._kernel.modulate(frames, samples)
        if self.grid.guard == "zp":
            rows = self.grid.data_rows
            spoiled = int(as_matrix(self.grid, frames)[..., rows:].any(axis=(1, 2)).sum())
            if spoiled:
                as_matrix(self.grid, samples)[..., rows:] = 0
                message = f"guard 'zp' keeps delay rows {rows} and up empty; their data is not sent"
                self.report("data_in_guard", message, spoiled)
        if self.plain_streams:
            self.move_tags(len(frames))
        return len(output_items[0])


class demodulator(FrameBlock, gr.decim_block):
    """OTFS demodulator: drop the guard, apply the window, then a DFT of each delay row.

    In: samples, starting at a frame's first. Out: frames of M*N cells.

    Args:
        grid: an `otfs.Grid`.
        window: a name such as "hann", or N weights.
        plain_streams: whether the output carries single cells, frame after frame, in place of one
            vector a frame. A tag then moves to the first cell of its frame.
    """

    def __init__(self, grid: Grid, window: Window = "rect", *, plain_streams: bool = False) -> None:
        self.grid = check_grid(grid)
        cells = frame_port(grid.cells, plain_streams)
        gr.decim_block.__init__(self, "otfs_demodulator", [np.complex64], [cells], grid.frame_len)
        self.set_frame_items(grid.frame_len, grid.cells if plain_streams else 1, plain_streams)
        # The scheduler would round offsets, moving tags in a frame's second half to the next.
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._kernel = modem_kernel(grid)
        self.set_window(window)

    def set_window(self, window: Window) -> None:
        """Change the `window`, a name or N weights, from the next frame on."""
        self._weights = window_weights(window, self.grid.doppler_bins)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples, frames = input_items[0], output_items[0].reshape(-1, self.grid.cells)
        self._kernel.demodulate(samples, self._weights, frames)
        self.move_tags(len(frames))
        return len(output_items[0])
