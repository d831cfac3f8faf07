# SPDX-License-Identifier: GPL-3.0-or-later
"""The figure of a sweep."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWNBASE

from ..channels.model import apply_channel
from ..common.units import with_prefix
from ..dsp.grid import as_matrix
from ..dsp.modem import demodulate, modulate
from ..waveforms import WAVEFORMS
from .part_names import AUTO
from .points import telling_axes
from .propagation import Draws
from .results import Results
from .settings import Settings

AXIS_LABELS = {
    "snr_db": "SNR (dB)",
    "speed_kmh": "Speed (km/h)",
    "gain_db": "Transmit gain (dB)",
    "pilot_snr_db": "Pilot SNR (dB)",
    "fer": "Frame error rate",
    "ber": "Bit error rate",
}
_NAMES = {
    "csi": "{} CSI",
    "window": "{} window",
    "speed_kmh": "{:g} km/h",
    "snr_db": "{:g} dB",
    "gain_db": "gain {:g} dB",
    "pilots": "{} pilots",
    "antennas": "{} RX",
    "streams": "{} TX",
    "estimator": "{} estimator",
    "pilot_snr_db": "pilot at {:g} dB",
}
ALONG = ("snr_db", "speed_kmh", "gain_db", "pilot_snr_db")  # what the x axis may be
_GUARDS = {"cp": "prefix", "rcp": "one prefix of", "zp": "zero rows", "rzp": "closing zeros"}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d")
_MARKERS = "os^vDP"
_MOST_MCS_PANELS = 3
_MOST_LEGEND_ENTRIES = 24
_RANGE_DB = 70


def draw(results: Results) -> Figure:
    """Error rates against SNR, or against the speed or pilot SNR if that has more values."""
    return draw_rows(results.settings, results.rows())


def draw_rows(
    settings: Settings, rows: list[dict[str, Any]], beside: Sequence[dict[str, Any]] = ()
) -> Figure:
    """Draw rows as `Results.rows` gives them, and the simulated rows `beside` as dotted lines."""
    apart = len(settings.mcs) <= _MOST_MCS_PANELS
    groups = [[r for r in rows if r["mcs"] == mcs] for mcs in settings.mcs] if apart else [rows]
    panels = [
        (kind, group)
        for kind in settings.panels
        for group in ([rows] if kind == "doppler" else groups)
    ]
    figure = Figure(figsize=(2 + 4.5 * len(panels), 4.8), layout="constrained")
    first_of_kind: dict[str, Axes] = {}
    for place, (kind, group) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), place, sharey=first_of_kind.get(kind))
        if kind == "doppler":
            _doppler_responses(axes, settings)
        else:
            _error_rates(axes, settings, kind, group, beside)
        axes.grid(which="both", alpha=0.25)
        if first_of_kind.setdefault(kind, axes) is axes:
            handles = axes.get_legend_handles_labels()[0]
            axes.legend(handles=handles[:_MOST_LEGEND_ENTRIES], fontsize=8)
    figure.suptitle(_literal(settings.title) or describe(settings), fontsize=11, wrap=True)
    return figure


def describe(settings: Settings) -> str:
    return (
        f"{settings.delay_bins} x {settings.doppler_bins}, "
        f"{_GUARDS[settings.guard]} {settings.guard_len}, "
        f"{with_prefix(settings.spacing, 'Hz')} spacing, "
        + (channel.upper() if isinstance(channel := settings.channel, str) else str(channel))
        + f" at {with_prefix(settings.carrier, 'Hz')}" * settings.follows_speed
        + ", whole link" * settings.whole_link
    )


def _literal(text: str) -> str:
    """Keep Matplotlib from reading a formula, or a label to leave out, into a user's text."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def curve_name(row: dict[str, Any], keys: list[str]) -> str:
    told = [key for key in keys if row.get(key) not in (None, AUTO)]
    words = (
        _NAMES.get(key, "{}").format(row[key]).replace("none pilots", "no pilots") for key in told
    )
    return _literal(", ".join(map(_spelled, words)))


def _spelled(word: str) -> str:
    """A built-in waveform in capitals, with any options in brackets; anything else as it is."""
    name, *options = word.split(":")
    if name not in WAVEFORMS:
        return word
    return name.upper() + f" ({', '.join(options)})" * bool(options)


def _error_rates(
    axes: Axes,
    settings: Settings,
    rate: str,
    rows: list[dict[str, Any]],
    beside: Sequence[dict[str, Any]],
) -> None:
    """Bars are confidence intervals. With no error, a pale triangle marks the upper bound."""
    places = [key for key in ALONG if all(row.get(key) is not None for row in rows)]
    along = max(places, key=lambda key: len({row[key] for row in rows}))
    others = telling_axes(rows, [along] if settings.follows_speed else [along, "speed_kmh"])
    varied = [key for key in others if len({row[key] for row in rows}) > 1] or ["waveform"]
    curves: dict[str, list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[along]):
        curves.setdefault(curve_name(row, varied) or "usual", []).append(row)
    # Two curves that differ only in this share a colour, and the second is dashed.
    paired = "csi" if "csi" in varied or len(varied) == 1 else "waveform"
    looks: dict[str, int] = {}
    for label, curve in curves.items():
        look = looks.setdefault(
            curve_name(curve[0], [k for k in varied if k != paired]), len(looks)
        )
        colour = COLOURS[look % len(COLOURS)]
        dashed = paired in varied and curve[0][paired] in ("estimated", "ofdm")
        x, y, low, high = (
            np.array([row[key] for row in curve], float)
            for key in (along, rate, f"{rate}_low", f"{rate}_high")
        )
        style = _MARKERS[look % len(_MARKERS)] + ("--" if dashed else "-")
        face = "white" if dashed else colour
        axes.plot(x, np.where(y > 0, y, np.nan), style, c=colour, mfc=face, ms=5, label=label)
        axes.vlines(x[y > 0], low[y > 0], high[y > 0], colour, linewidth=0.8)
        axes.plot(x[y == 0], high[y == 0], linestyle="", marker=CARETDOWNBASE, c=colour, alpha=0.5)
        own = [key for key in others if key != "gain_db"]
        twins = [
            row for row in beside if curve_name(row, own) == curve_name(curve[0], own) and row[rate]
        ]
        line = sorted((row[along], row[rate]) for row in twins if row.get(along) is not None)
        if line:
            axes.plot(*zip(*line, strict=True), ".:", c=colour, lw=1, label=f"{label}, simulated")
    if rate == next(kind for kind in settings.panels if kind != "doppler"):
        styles = itertools.cycle(("x-", "+--", "1:", "2-."))
        for (label, points), style in zip(settings.references.items(), styles, strict=False):
            known = sorted(points)
            axes.plot(known, [points[x] for x in known], style, c="0.3", label=_literal(label))
    axes.set(xlabel=AXIS_LABELS[along], ylabel=AXIS_LABELS[rate], yscale="log")
    axes.set_title(curve_name(rows[0], [key for key in others if key not in varied]), fontsize=9)


def _doppler_responses(axes: Axes, settings: Settings) -> None:
    """An impulse through the sweep's first channel, at its top speed, summed over delay."""
    if not settings.has_channel:
        raise ValueError(
            f"the panel doppler needs the paths: name {settings.channel} as the channel"
        )
    link, speed = settings.link, max(settings.speed)
    grid = link.grid
    paths = settings.draw_paths(speed, Draws.of(settings.seed, 0).channel)
    received = apply_channel(modulate(grid, np.eye(1, grid.cells)[0]), paths)
    hertz = np.fft.fftshift(np.fft.fftfreq(grid.doppler_bins, grid.symbol_len / link.chip_rate))
    for look, window in enumerate(settings.window):
        response = as_matrix(grid, demodulate(grid, received, window))
        power = np.fft.fftshift(np.sum(np.abs(response) ** 2, axis=1))
        style, colour = _MARKERS[look % len(_MARKERS)] + "-", COLOURS[look % len(COLOURS)]
        axes.plot(hertz, 10 * np.log10(power + 1e-20), style, c=colour, ms=3, label=window)
    shifts = paths.dopplers * link.chip_rate
    axes.plot(shifts, np.full(shifts.size, 5), "k|", label="the paths' shifts")
    axes.set(xlabel="Doppler (Hz)", ylabel="Power (dB)", ylim=(-_RANGE_DB, 8))
    axes.set_title(f"Doppler response of one channel, {speed:g} km/h", fontsize=9)
