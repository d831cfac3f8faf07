"""The modulator and demodulator blocks. One vector item is one whole frame."""

import numpy as np
from gnuradio import gr

from ..dsp.grid import Grid, as_matrix, check_grid
from ..dsp.modem import modem_kernel
from ..dsp.windows import Window, window_weights
from .base import StreamBlock, ends_on_error, vector


class modulator(StreamBlock, gr.sync_block):
    """OTFS modulator: an IDFT of each delay row, then the guard.

    In: frames of M*N symbols. Out: frames of `grid.frame_len` samples.

    Args:
        grid: an `otfs.Grid`. With guard "zp", whatever is in the guard rows is zeroed and counted.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = check_grid(grid)
        gr.sync_block.__init__(
            self, "otfs_modulator", [vector(grid.cells)], [vector(grid.frame_len)]
        )
        self.enlarge_buffers()
        self._kernel = modem_kernel(grid)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        frames, samples = input_items[0], output_items[0]
        self._kernel.modulate(frames, samples)
        if self.grid.guard == "zp":
            rows = self.grid.data_rows
            spoiled = int(as_matrix(self.grid, frames)[..., rows:].any(axis=(1, 2)).sum())
            if spoiled:
                as_matrix(self.grid, samples)[..., rows:] = 0
                message = f"guard 'zp' keeps delay rows {rows} and up empty; their data is not sent"
                self.report("data_in_guard", message, spoiled)
        return len(samples)


class demodulator(StreamBlock, gr.decim_block):
    """OTFS demodulator: drop the guard, apply the window, then a DFT of each delay row.

    In: samples, starting at a frame's first. Out: frames of M*N cells.

    Args:
        grid: an `otfs.Grid`.
        window: a name such as "hann", or N weights.
    """

    def __init__(self, grid: Grid, window: Window = "rect") -> None:
        self.grid = check_grid(grid)
        gr.decim_block.__init__(
            self, "otfs_demodulator", [np.complex64], [vector(grid.cells)], grid.frame_len
        )
        self.enlarge_buffers()
        # The scheduler would round offsets, moving tags in a frame's second half to the next.
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._kernel = modem_kernel(grid)
        self.set_window(window)

    def set_window(self, window: Window) -> None:
        """Change the window, from the next frame on."""
        self._weights = window_weights(window, self.grid.doppler_bins)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples, frames = input_items[0], output_items[0]
        self._kernel.demodulate(samples, self._weights, frames)
        for tag in self.get_tags_in_window(0, 0, len(samples)):
            self.add_item_tag(0, tag.offset // self.grid.frame_len, tag.key, tag.value, tag.srcid)
        return len(frames)
