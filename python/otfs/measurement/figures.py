# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures of a report, beside the error rates that `gr_otfs ber` draws."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..coding.constellation import points
from ..coding.mcs import Mcs
from ..experiment.plot import AXIS_LABELS, COLOURS, Curves, curve_name
from ..experiment.points import Point
from ..link.settings import Link
from .gallery import SPECTRUM_BINS, Gallery
from .tally import axes_of

_MEASURES = {
    "raw_ber": ("Bit error rate before decoding", 1, "log"),
    "evm": ("EVM (%)", 100, "linear"),
    "measured_snr_db": ("Measured SNR (dB)", 1, "linear"),
}
_MOST_LEGEND_ENTRIES = 16
_TITLE_LETTERS = 40  # in a line over a panel
_MAP_RANGE_DB = 35
_DOPPLER_STEPS = 4  # to a bin


def measures(rows: list[dict[str, Any]]) -> Figure:
    """Raw bit errors, EVM and SNR, along the axis of the error rates."""
    curves = Curves.of(rows)
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for place, (key, (label, scale, kind)) in enumerate(_MEASURES.items(), 1):
        axes = figure.add_subplot(1, len(_MEASURES), place)
        for look, (name, curve) in enumerate(curves.named.items()):
            x, y, low, high = curves.columns(name, key)
            y = np.where((y > 0) | (kind == "linear"), y, np.nan)
            colour = COLOURS[look % len(COLOURS)]
            is_ofdm = curve[0]["waveform"] == "ofdm"
            axes.plot(x, scale * y, "s--" if is_ofdm else "o-", c=colour, ms=4, label=name)
            low = np.maximum(low, y / 10 if kind == "log" else y - 10)  # few frames reach to zero
            known = np.isfinite(low + high)
            axes.vlines(x[known], scale * low[known], scale * high[known], colour, lw=0.8)
        kind = kind if any(row[key] for row in rows) else "linear"
        axes.set(xlabel=AXIS_LABELS[curves.along], ylabel=label, yscale=kind)
        axes.grid(which="both", alpha=0.25)
    axes.legend(handles=axes.get_legend_handles_labels()[0][:_MOST_LEGEND_ENTRIES], fontsize=8)
    return figure


def constellations(gallery: Gallery) -> Figure:
    """The data symbols after the first equalization."""
    figure, panels = _panels(gallery, 3.2, 3.3)
    for axes, point in panels:
        symbols = np.concatenate(gallery.exhibits[point].symbols)
        ideal = points(Mcs.parse(point.mcs).modulation)
        axes.plot(symbols.real, symbols.imag, ".", c=COLOURS[0], ms=2, alpha=0.4, mew=0)
        axes.plot(ideal.real, ideal.imag, "+", c=COLOURS[1], ms=5)
        axes.set(xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), aspect="equal", xlabel="I", ylabel="Q")
    return figure


def doppler_delay_maps(gallery: Gallery, link: Link) -> Figure:
    """The channel of one frame, as each waveform's pilots saw it."""
    figure, panels = _panels(gallery, 4.2, 3.1)
    reach_khz = link.chip_rate / link.grid.symbol_len / 2e3
    for axes, point in panels:
        snapshots = gallery.exhibits[point].snapshots[0]
        periods, taps = snapshots.shape
        tapered = snapshots * np.hanning(periods + 2)[1:-1, None]
        power = abs(np.fft.fftshift(np.fft.fft(tapered, _DOPPLER_STEPS * periods, 0), 0)) ** 2
        image = axes.imshow(
            10 * np.log10(power / (power.max() + 1e-30) + 1e-10),
            origin="lower",
            aspect="auto",
            vmin=-_MAP_RANGE_DB,
            vmax=0,
            extent=(*(np.array([-0.5, taps - 0.5]) * 1e6 / link.chip_rate), -reach_khz, reach_khz),
        )
        axes.set(xlabel="Delay (\N{MICRO SIGN}s)", ylabel="Doppler (kHz)")
        figure.colorbar(image, ax=axes, label="dB")
    return figure


def spectrum(gallery: Gallery, link: Link) -> Figure:
    """Of the bursts as they were received."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.add_subplot()
    megahertz = np.fft.fftshift(np.fft.fftfreq(SPECTRUM_BINS, 1e6 / link.sample_rate))
    for look, point in enumerate(_shown(gallery)[0]):
        density = np.mean(gallery.exhibits[point].spectra, axis=0) / link.sample_rate
        colour = COLOURS[look % len(COLOURS)]
        axes.plot(megahertz, 10 * np.log10(density + 1e-30), c=colour, lw=1, label=_title(point))
    axes.set(xlabel="From the centre frequency (MHz)", ylabel="Power density (dBFS/Hz)")
    axes.grid(alpha=0.25)
    axes.legend(fontsize=8)
    return figure


def _shown(gallery: Gallery) -> list[list[Point]]:
    rows = ([point for point in row if point in gallery.exhibits] for row in gallery.rows)
    return [row for row in rows if row]


def _panels(
    gallery: Gallery, width: float, height: float
) -> tuple[Figure, list[tuple[Any, Point]]]:
    rows = _shown(gallery)
    columns = max(map(len, rows))
    figure, panels = Figure((width * columns, height * len(rows)), layout="constrained"), []
    for down, row in enumerate(rows):
        for across, point in enumerate(row):
            axes = figure.add_subplot(len(rows), columns, down * columns + across + 1)
            axes.set_title(textwrap.fill(_title(point), _TITLE_LETTERS), fontsize=9)
            panels.append((axes, point))
    return figure, panels


def _title(point: Point) -> str:
    keys = ["waveform", "pilots", "mcs", "speed_kmh", "snr_db"]
    keys += ["antennas", "streams"] if point.antennas > 1 else []
    return curve_name(axes_of(point, None) | {"speed_kmh": point.speed_kmh or None}, keys)
