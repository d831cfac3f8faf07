"""The modulator and demodulator against memcpy, FFTW, SciPy and the stock OFDM blocks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.fft
from gnuradio import blocks, digital, fft, gr

from ... import _kernels
from ...blocks.modem import modulator
from ...channels.model import complex_noise
from ...dsp.grid import Grid
from ...dsp.modem import demodulate, modem_kernel, modulate
from .timing import Row, best_seconds, label, run_seconds

GRIDS = [
    Grid(512, 16, 36),
    Grid(256, 14, 17),
    Grid(512, 8, 36),
    Grid(256, 32, 17),
    Grid(128, 64, 9),
    Grid(64, 128, 5),
]
UNIT = "Msymbols/s"


def transforms(budget_s: float) -> Iterator[Row]:
    """One frame at a time, on one thread, with the data in cache."""
    for grid in GRIDS:
        seconds = best_seconds(_functions(grid), budget_s / 2)
        seconds |= _kernels.time_transforms(modem_kernel(grid), budget_s / 2)
        rate = {name: grid.cells / each / 1e6 for name, each in seconds.items()}
        default, tuned = grid == Grid(), grid.doppler_bins in (16, 32)
        for side in ("modulate", "demodulate"):
            for ours, theirs, target in (
                (f"{side}()", f"SciPy {side}", 5 if default else None),
                (f"{side} kernel", "FFTW OFDM", 2 if default else None),
                (f"{side} kernel", "FFTW rows", None if tuned else 1),
                (f"{side} kernel", "memcpy", 0.6 if tuned else None),
            ):
                yield Row(f"{label(grid)} {ours}", rate[ours], UNIT, theirs, rate[theirs], target)


def _functions(grid: Grid) -> dict[str, Callable[[], object]]:
    rows, symbols, prefix = grid.delay_bins, grid.doppler_bins, grid.guard_len
    frame = complex_noise(np.random.default_rng(0), (grid.cells,), 1)
    samples = modulate(grid, frame)

    def scipy_modulate() -> np.ndarray:
        in_time = scipy.fft.ifft(frame.reshape(symbols, rows), axis=0, norm="ortho")
        return np.concatenate([in_time[:, rows - prefix :], in_time], axis=1)

    def scipy_demodulate() -> np.ndarray:
        return scipy.fft.fft(samples.reshape(symbols, -1)[:, prefix:], axis=0, norm="ortho")

    return {
        "modulate()": lambda: modulate(grid, frame),
        "demodulate()": lambda: demodulate(grid, samples),
        "SciPy modulate": scipy_modulate,
        "SciPy demodulate": scipy_demodulate,
    }


def flowgraphs(budget_s: float) -> Iterator[Row]:
    """From a stream of symbols to a stream of samples, with default buffers on stock blocks."""
    for grid in GRIDS[:2]:
        rows, frames = grid.delay_bins, int(budget_s * 4e7 / grid.cells) + 1
        ours = theirs = 0.0
        for _ in range(3):
            otfs_chain = (
                blocks.stream_to_vector(8, grid.cells),
                modulator(grid),
                blocks.vector_to_stream(8, grid.frame_len),
            )
            ofdm_chain = (
                blocks.stream_to_vector(8, rows),
                fft.fft_vcc(rows, False, [], False),
                digital.ofdm_cyclic_prefixer(rows, rows + grid.guard_len),
            )
            ours = max(ours, _stream_rate(otfs_chain, frames * grid.cells))
            theirs = max(theirs, _stream_rate(ofdm_chain, frames * grid.cells))
        target = 1 if grid == Grid() else None
        yield Row(f"{label(grid)} modulator block", ours, UNIT, "stock OFDM chain", theirs, target)


def _stream_rate(chain: tuple[Any, ...], symbols: int) -> float:
    top = gr.top_block()
    top.connect(blocks.null_source(8), blocks.head(8, symbols), *chain, blocks.null_sink(8))
    return symbols / run_seconds(top) / 1e6
