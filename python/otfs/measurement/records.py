# SPDX-License-Identifier: GPL-3.0-or-later
"""What is written for each frame: the log, the data set, and the capture's annotations."""

import csv
import io
import math
from typing import Any, BinaryIO

import numpy as np

from ..common.tables import csv_cell
from ..link.settings import Link
from .plan import Plan
from .scoring import MEASURES, MeasuredFrame
from .sender import with_silent_rows
from .tally import axes_of

FATES = ("ok", "crc", "header")  # of the frames in a data set
MOST_ANNOTATIONS = 50_000  # beyond which SigMF tools would not open the metadata
_COUNTS = ("bits", "bit_errors", "raw_bits", "raw_bit_errors", "rounds")


def _counts(frame: MeasuredFrame) -> dict[str, int]:
    counts: dict[str, int] = {}
    if score := frame.score:
        counts |= {"bits": score.bits, "bit_errors": score.bit_errors, "rounds": score.rounds}
    if raw := frame.raw:
        counts |= {"raw_bits": raw.bits, "raw_bit_errors": raw.bit_errors}
    return counts


def _measures(frame: MeasuredFrame, plan: Plan) -> dict[str, float]:
    found = frame.measures or {}
    named = {"measured_snr_db" if k == "snr_db" else k: found.get(k, math.nan) for k in MEASURES}
    return named | frame.antenna_fields(plan.antennas)


class Log:
    """A CSV row for each frame and receiver."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._has_head = file, False

    def add(self, plan: Plan, frames: list[MeasuredFrame], step: float) -> None:
        """Write the results of one frame. `step` turns its offset into samples of the capture."""
        text = io.StringIO()
        writer = csv.writer(text)
        for frame in frames:
            row = axes_of(frame.point, frame.gain_db) | {"frame": frame.number, "fate": frame.fate}
            row |= {"sample_offset": round(frame.offset * step, 1)} | dict.fromkeys(_COUNTS)
            row |= _counts(frame) | _measures(frame, plan)
            if not self._has_head:
                self._has_head = bool(writer.writerow(row))
            writer.writerow(None if cell != cell else csv_cell(cell) for cell in row.values())
        self._file.write(text.getvalue().encode())


def dataset_row(plan: Plan, frame: MeasuredFrame, point: int, step: float) -> dict[str, Any]:
    """The arrays and measures of a frame that was found. `point` is its place in the results."""
    assert frame.detail
    detail, layout = frame.detail, frame.detail.layout
    shape = -1, layout.grid.doppler_bins, layout.grid.delay_bins
    counted = detail.counted
    taps = counted.channel.taps()[0].mean(axis=-2)
    delays = max(layout.grid.guard_len + 1, 8)  # alike for every estimator
    channel = np.zeros((len(taps), plan.streams, shape[1], delays), np.complex64)
    channel[:, : layout.streams, :, : taps.shape[-1]] = taps[..., :delays]
    is_data = np.zeros(plan.streams * layout.grid.cells, np.uint8)
    is_data[layout.cells[layout.header_len :]] = 1
    return {
        "sent": with_silent_rows(detail.sent.reshape(shape), plan.streams),
        "received": counted.batch.received.reshape(shape),
        "equalized": with_silent_rows(counted.decisions.estimates.reshape(shape), plan.streams),
        "is_data": is_data.reshape(shape),
        "channel": channel,
        "noise_var": float(counted.channel.noise_var[0]),
        "point": point,
        "frame": frame.number,
        "fate": FATES.index(frame.fate),
        "sample_offset": frame.offset * step,
        **_counts(frame),
        **_measures(frame, plan),
    }


def annotation(frame: MeasuredFrame, link: Link, step: float) -> dict[str, Any]:
    """A frame's place in a SigMF capture."""
    point, axes = frame.point, axes_of(frame.point, frame.gain_db)
    told = (
        f"{key} {axes[key]:g}"
        for key in ("speed_kmh", "snr_db", "gain_db")
        if axes[key] is not None
    )
    length = frame.detail.layout.burst_len if frame.detail else link.burst_len
    return {
        "core:sample_start": max(round(frame.offset * step), 0),
        "core:sample_count": round(length * step),
        "core:label": f"{point.waveform} {point.mcs}"
        + (", 2 streams" if point.streams > 1 else ""),
        "core:comment": f"frame {frame.number}, {', '.join(told)}: {frame.fate}",
    }
