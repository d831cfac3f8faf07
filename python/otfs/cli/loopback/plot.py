# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture that `gr_otfs loopback --plot` saves."""

import argparse
import io
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure

from ...channels.model import apply_channel
from ...channels.paths import Paths
from ...dsp.grid import Grid, as_matrix
from ...dsp.modem import demodulate, modulate

_RANGE_DB = 50
_MOST_POINTS = 10_000


def save_plot(
    file: BinaryIO,
    args: argparse.Namespace,
    grid: Grid,
    sample_rate: float,
    paths: Paths,
    before: np.ndarray,
    after: np.ndarray | None,
) -> None:
    """Draw the channel's response, and one frame before and after the equalizer."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    response_axes, *scatter_axes = figure.subplots(1, 3)
    impulse = np.eye(1, grid.cells)[0]
    response = demodulate(grid, apply_channel(modulate(grid, impulse), paths), args.window)
    rows = min(paths.length + 2, grid.delay_bins)
    power = np.abs(np.fft.fftshift(as_matrix(grid, response)[:, :rows], axes=0)) ** 2
    mesh = response_axes.pcolormesh(
        (np.arange(rows + 1) - 0.5 - paths.latency) / sample_rate * 1e6,
        (np.arange(grid.doppler_bins + 1) - 0.5 - grid.doppler_bins // 2)
        * (sample_rate / grid.symbol_len / grid.doppler_bins),
        10 * np.log10(np.maximum(power / power.max(), 10 ** (-_RANGE_DB / 10))),
    )
    figure.colorbar(mesh, label="Power (dB)")
    title = f"Doppler-delay response, window {args.window}"
    response_axes.set(title=title, xlabel="Delay (µs)", ylabel="Doppler (Hz)")
    titles = ("Before equalization", f"After equalization ({args.method})")
    for axes, symbols, title in zip(scatter_axes, (before, after), titles, strict=True):
        if symbols is not None:
            axes.plot(symbols.real[:_MOST_POINTS], symbols.imag[:_MOST_POINTS], ".", markersize=2)
        axes.set(title=title, xlabel="In phase", ylabel="Quadrature", aspect="equal")
        axes.set(xlim=(-2.5, 2.5), ylim=(-2.5, 2.5))
    picture = io.BytesIO()  # a pipe cannot seek
    figure.savefig(picture, format=Path(args.plot).suffix[1:] or "png", dpi=110)
    file.write(picture.getvalue())
