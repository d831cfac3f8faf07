# SPDX-License-Identifier: GPL-3.0-or-later
"""The figure of a sweep."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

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
from .points import split_axes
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
_ALONG = ("snr_db", "speed_kmh", "gain_db", "pilot_snr_db")  # what the x axis may be
_GUARDS = {"cp": "prefix", "rcp": "one prefix of", "zp": "zero rows", "rzp": "closing zeros"}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d")
_MARKERS = "os^vDP"
_MOST_MCS_PANELS = 3
_MOST_LEGEND_ENTRIES = 24
_RANGE_DB = 70

Rows = list[dict[str, Any]]


def draw(results: Results) -> Figure:
    """Error rates against SNR, or against the speed or pilot SNR if that has more values."""
    return draw_rows(results.settings, results.rows())


def draw_rows(settings: Settings, rows: Rows, beside: Sequence[dict[str, Any]] = ()) -> Figure:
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
            curves = Curves.of(group, [] if settings.follows_speed else ["speed_kmh"])
            _error_rates(axes, kind, curves, beside)
            if kind == next(each for each in settings.panels if each != "doppler"):
                _references(axes, settings)
        axes.grid(which="both", alpha=0.25)
        if first_of_kind.setdefault(kind, axes) is axes:
            handles = axes.get_legend_handles_labels()[0]
            axes.legend(handles=handles[:_MOST_LEGEND_ENTRIES], fontsize=8)
    figure.suptitle(_literal(settings.title) or describe(settings), fontsize=11, wrap=True)
    return figure


def describe(settings: Settings) -> str:
    """What all points share, as a title."""
    channel = settings.channel.upper() if isinstance(settings.channel, str) else settings.channel
    carrier = f" at {with_prefix(settings.carrier, 'Hz')}" if settings.follows_speed else ""
    return (
        f"{settings.delay_bins} x {settings.doppler_bins}, "
        f"{_GUARDS[settings.guard]} {settings.guard_len}, "
        f"{with_prefix(settings.spacing, 'Hz')} spacing, {channel}{carrier}"
        + (", whole link" if settings.whole_link else "")
    )


def _literal(text: str) -> str:
    """Keep Matplotlib from reading a formula, or a label to leave out, into a user's text."""
    return (f" {text}" if text.startswith("_") else text).replace("$", r"\$")


def curve_name(row: dict[str, Any], keys: list[str]) -> str:
    """A row's values of some axes, in words."""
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
    return f"{name.upper()} ({', '.join(options)})" if options else name.upper()


class Curves(NamedTuple):
    """Rows as curves along one axis. Each has a name, from the other axes that are varied."""

    along: str
    shared: list[str]
    varied: list[str]
    named: dict[str, Rows]

    @classmethod
    def of(cls, rows: Rows, hidden: Collection[str] = ()) -> "Curves":
        """Along the axis that has the most values."""
        places = [key for key in _ALONG if all(row.get(key) is not None for row in rows)]
        along = max(places, key=lambda key: len({row[key] for row in rows}))
        shared, varied = split_axes(rows, [along, *hidden])
        if not varied:
            shared, varied = split_axes(rows, [along, *hidden], "waveform")
        named: dict[str, Rows] = {}
        for row in sorted(rows, key=lambda row: row[along]):
            named.setdefault(curve_name(row, varied) or "usual", []).append(row)
        return cls(along, shared, varied, named)

    def columns(self, name: str, key: str) -> np.ndarray:
        """A curve's places, its values of `key`, and the two ends of their intervals."""
        keys = self.along, key, f"{key}_low", f"{key}_high"
        return np.array([[row[each] for row in self.named[name]] for each in keys], float)


def _error_rates(axes: Axes, rate: str, curves: Curves, beside: Sequence[dict[str, Any]]) -> None:
    """Bars are confidence intervals. With no error, a pale triangle marks the upper bound."""
    # Two curves that differ only in this share a colour, and the second is dashed.
    paired = "csi" if "csi" in curves.varied or len(curves.varied) == 1 else "waveform"
    unpaired, looks = [key for key in curves.varied if key != paired], dict[str, int]()
    for name, (row, *_) in curves.named.items():
        look = looks.setdefault(curve_name(row, unpaired), len(looks))
        colour = COLOURS[look % len(COLOURS)]
        dashed = paired in curves.varied and row[paired] in ("estimated", "ofdm")
        style = _MARKERS[look % len(_MARKERS)] + ("--" if dashed else "-")
        face = "white" if dashed else colour
        x, y, low, high = curves.columns(name, rate)
        axes.plot(x, np.where(y > 0, y, np.nan), style, c=colour, mfc=face, ms=5, label=name)
        axes.vlines(x[y > 0], low[y > 0], high[y > 0], colour, linewidth=0.8)
        axes.plot(x[y == 0], high[y == 0], linestyle="", marker=CARETDOWNBASE, c=colour, alpha=0.5)
        if line := _simulated(curves, row, rate, beside):
            axes.plot(*zip(*line, strict=True), ".:", c=colour, lw=1, label=f"{name}, simulated")
    axes.set(xlabel=AXIS_LABELS[curves.along], ylabel=AXIS_LABELS[rate], yscale="log")
    axes.set_title(curve_name(row, curves.shared), fontsize=9)


def _simulated(
    curves: Curves, measured: dict[str, Any], rate: str, beside: Sequence[dict[str, Any]]
) -> list[tuple[float, float]]:
    """The points that were simulated for a measured row's curve, at any gain."""
    keys = [key for key in (*curves.shared, *curves.varied) if key != "gain_db"]
    twins = (row for row in beside if row[rate] and all(row[key] == measured[key] for key in keys))
    return sorted((row[curves.along], row[rate]) for row in twins if row[curves.along] is not None)


def _references(axes: Axes, settings: Settings) -> None:
    styles = itertools.cycle(("x-", "+--", "1:", "2-."))
    for (label, points), style in zip(settings.references.items(), styles, strict=False):
        known = sorted(points)
        axes.plot(known, [points[x] for x in known], style, c="0.3", label=_literal(label))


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
