# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator's curves for the points that were measured."""

import dataclasses
from collections.abc import Callable
from typing import Any

from .. import _kernels
from ..experiment.counts import Counts
from ..experiment.points import Point
from ..experiment.results import Results
from ..experiment.trial import score_frames
from .means import decibels
from .plan import NO_NOISE_DB, Plan
from .scoring import antenna_keys

_AT_ONCE = 8  # frames


def simulate_beside(
    plan: Plan, rows: list[dict[str, Any]], most_frames: int, go_on: Callable[[int], bool]
) -> list[dict[str, Any]]:
    """A simulated row for each measured one, of no more frames than that has.

    Where no noise was emulated, the simulation has the SNR that was measured. `go_on` is told the
    frames that are left, and may end the work.
    """
    settings, simulated = plan.settings, list[dict[str, Any]]()
    if not settings.has_channel:
        raise ValueError("the paths that were replayed are known only to the transmitter")
    by_csi = {"ideal": settings}
    if "estimated" in settings.csi:
        by_csi["estimated"] = dataclasses.replace(
            settings, csi=("estimated",), whole_link=True, **plan.faults
        )
    wanted = [(row, min(row["frames"], most_frames)) for row in rows if row["raw_bits"]]
    left = sum(frames for _, frames in wanted)
    for row, frames in wanted:
        point, counts = Point(*(row[key] for key in Point._fields)), Counts()
        if point.snr_db is None:
            point = point._replace(snr_db=min(_snr_db_at_an_antenna(row), NO_NOISE_DB))
        for start in range(0, frames, _AT_ONCE):
            if not go_on(left):
                return simulated
            numbers = range(start, min(start + _AT_ONCE, frames))
            for score in score_frames(by_csi[point.csi], point, numbers, _kernels.version):
                counts.add(score)
            left -= len(numbers)
        if frames:
            [result] = Results(settings, {point: counts}).rows()
            axes = {key: row[key] for key in ("snr_db", "gain_db")}
            simulated.append(result | axes | {"simulated_snr_db": point.snr_db})
    return simulated


def _snr_db_at_an_antenna(row: dict[str, Any]) -> float:
    """The simulator's SNR is that of each antenna, and not of their combination."""
    keys = antenna_keys(row["antennas"]) or ["measured_snr_db"]
    return decibels(sum(10 ** ((row[key] or 0) / 10) for key in keys) / len(keys))
