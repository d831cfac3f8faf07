# SPDX-License-Identifier: GPL-3.0-or-later
"""The points of a measurement as text."""

from typing import Any

from ..common.tables import cell
from ..experiment.points import split_axes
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
    same, varied = split_axes(points, ["window"], "waveform")
    shared = ", ".join(f"{key} {cell(points[0][key])}" for key in same)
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
