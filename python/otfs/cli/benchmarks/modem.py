# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator and demodulator against memcpy, FFTW, SciPy and the stock OFDM blocks."""

import itertools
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
from .stock_ofdm import enlarge
from .timing import Row, Speed, best_seconds, fastest, label, run_timed, speed_rows

GRIDS = [
    Grid(512, 16, 36),
    Grid(256, 14, 17),
    Grid(512, 8, 36),
    Grid(256, 32, 17),
    Grid(128, 64, 9),
    Grid(64, 128, 5),
]
UNIT = "Msymbols/s"
_BUFFER_BYTES = 2**21  # as the modulator's own


def transforms(budget_s: float) -> Iterator[Row]:
    """One frame at a time, on one thread, with the data in cache."""
    for grid in GRIDS:
        seconds = best_seconds(_functions(grid), budget_s / 2)
        seconds |= _kernels.time_transforms(modem_kernel(grid), budget_s / 2)
        rate = {name: grid.cells / each / 1e6 for name, each in seconds.items()}
        for side in ("modulate", "demodulate"):
            for ours, theirs in (
                (f"{side}()", f"SciPy {side}"),
                (f"{side} kernel", "FFTW OFDM"),
                (f"{side} kernel", "FFTW rows"),
                (f"{side} kernel", "memcpy"),
            ):
                yield Row(f"{label(grid)} {ours}", rate[ours], UNIT, theirs, rate[theirs])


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
    """From a stream of symbols to a stream of samples. The best of three runs, taken in turn."""
    for grid in GRIDS[:2]:
        symbols = (int(budget_s * 2e8 / grid.cells) + 1) * grid.cells
        runs = [
            {name: _stream_speed(chain, symbols) for name, chain in _chains(grid).items()}
            for _ in range(3)
        ]
        best = {name: fastest(run[name] for run in runs) for name in runs[0]}
        for ours, theirs in itertools.product(list(best)[:2], list(best)[2:]):
            name = f"{label(grid)} {ours}"
            yield from speed_rows(name, "symbols", best[ours], theirs, best[theirs])


def _chains(grid: Grid) -> dict[str, tuple[Any, ...]]:
    """Two of ours, then two stock ones."""
    return {
        "modulator, plain streams": (modulator(grid, plain_streams=True),),
        "modulator, with converters": (
            blocks.stream_to_vector(8, grid.cells),
            modulator(grid),
            blocks.vector_to_stream(8, grid.frame_len),
        ),
        "stock OFDM chain": _ofdm_chain(grid, False),
        "the same with large buffers": _ofdm_chain(grid, True),
    }


def _ofdm_chain(grid: Grid, large_buffers: bool) -> tuple[Any, ...]:
    rows = grid.delay_bins
    chain = (
        blocks.stream_to_vector(8, rows),
        fft.fft_vcc(rows, False, [], False),
        digital.ofdm_cyclic_prefixer(rows, rows + grid.guard_len),
    )
    for block in chain if large_buffers else ():
        enlarge(block, _BUFFER_BYTES)
    return chain


def _stream_speed(chain: tuple[Any, ...], symbols: int) -> Speed:
    """The source has large buffers for every chain, or it would be what is measured."""
    top, feed = gr.top_block(), (blocks.null_source(8), blocks.head(8, symbols))
    for block in feed:
        enlarge(block, _BUFFER_BYTES)
    top.connect(*feed, *chain, blocks.null_sink(8))
    return run_timed(top).speed(symbols)
