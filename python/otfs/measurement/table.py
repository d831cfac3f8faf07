# SPDX-License-Identifier: GPL-3.0-or-later
"""The points of a measurement as text."""

from typing import Any

from ..experiment.points import telling_axes
from .scoring import antenna_keys

_LOSSES = {
    "crc_errors": "CRC",
    "header_errors": "header",
    "frames_missed": "missed",
    "frames_overrun": "overrun",
    "frames_underflow": "underflow",
    "frames_too_few_antennas": "too few antennas",
    "frames_unheard": "unheard",
}
_FIGURES = {  # each with its heading, its scale and its format
    "fer": ("FER", 1, ".3g"),
    "ber": ("BER", 1, ".3g"),
    "raw_ber": ("raw BER", 1, ".3g"),
    "evm": ("EVM %", 100, ".1f"),
    "measured_snr_db": ("measured SNR", 1, ".1f"),
    "papr_db": ("PAPR dB", 1, ".1f"),
}


def table(points: list[dict[str, Any]], in_full: bool) -> tuple[str, list[list[str]]]:
    """What all points share, and the cells: a row of headings, and one for each point.

    Only `in_full` has the intervals, and the causes of the frame errors.
    """
    axes = telling_axes(points, ["window"])
    varied = [key for key in axes if key == "waveform" or len({p[key] for p in points}) > 1]
    shared = ", ".join(f"{key} {cell(points[0][key])}" for key in axes if key not in varied)
    causes = list(_LOSSES)[0 if in_full else 3 :]
    losses = [key for key in causes if any(point[key] for point in points)]
    headings = [*varied, "frames", "errors", *map(_LOSSES.__getitem__, losses)]
    keys = antenna_keys(max(point["antennas"] for point in points))
    figures = _FIGURES | {
        key: (f"SNR {i}", 1, ".1f") for i, key in enumerate(keys) if key in points[0]
    }
    rows = [headings + [heading for heading, _, _ in figures.values()]]
    order = {key: list(dict.fromkeys(point[key] for point in points)) for key in varied}
    for point in sorted(
        points, key=lambda p: [order[k].index(p[k]) for k in [*varied[1:], *varied[:1]]]
    ):
        counts = [cell(point[key]) for key in (*varied, "frames", "frame_errors", *losses)]
        rows.append(counts + [_figure(point, key, *figures[key][1:], in_full) for key in figures])
    return shared, rows


def cell(value: Any) -> str:
    """A setting or a count."""
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return f"{value:.10g}" if isinstance(value, float) else "-" if value is None else str(value)


def _figure(point: dict[str, Any], key: str, scale: float, form: str, with_interval: bool) -> str:
    value, low, high = (point[key + end] for end in ("", "_low", "_high"))
    if value is None:
        return "-"
    text = f"{scale * value:{form}}"
    if with_interval and low is not None:
        form = form.replace("3", "2")
        text += f"\n{scale * low:{form}} to {scale * high:{form}}"
        text += ", rough" if point.get(f"{key}_rough") else ""
    return text
