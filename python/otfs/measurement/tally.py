# SPDX-License-Identifier: GPL-3.0-or-later
"""The sums at each point of a measurement."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from ..experiment.counts import Counts
from ..experiment.points import Point
from ..experiment.results import Results
from .means import Mean, decibels
from .placing import OVERRUN, UNDERFLOW
from .plan import NO_NOISE_DB, Plan
from .scoring import TOO_FEW_ANTENNAS, MeasuredFrame, antenna_keys


@dataclass
class _Sums:
    payload: Counts = field(default_factory=Counts)
    raw: Counts = field(default_factory=Counts)
    fates: Counter[str] = field(default_factory=Counter)
    error_power: Mean = field(default_factory=Mean)
    snr: Mean = field(default_factory=Mean)
    papr_db: Mean = field(default_factory=Mean)
    antenna_snrs: defaultdict[int, Mean] = field(default_factory=lambda: defaultdict(Mean))

    def fields(self, planned: int, antennas: int) -> dict[str, Any]:
        raw, fates = self.raw, self.fates
        low, high = raw.ber_interval()
        apart = fates[OVERRUN] + fates[UNDERFLOW] + fates[TOO_FEW_ANTENNAS]
        fields = {
            "crc_errors": fates["crc"],
            "frames_planned": planned,
            "frames_overrun": fates[OVERRUN],
            "frames_underflow": fates[UNDERFLOW],
            "frames_too_few_antennas": fates[TOO_FEW_ANTENNAS],
            "frames_unheard": planned - self.payload.frames - apart,
            "raw_bits": raw.bits,
            "raw_bit_errors": raw.bit_errors,
            "raw_ber": raw.bit_errors / raw.bits if raw.bits else None,
            "raw_ber_low": low,
            "raw_ber_high": high,
            "raw_ber_rough": raw.ber_is_rough,
            **self.error_power.fields("evm", math.sqrt),
            **self.snr.fields("measured_snr_db", decibels),
            **self.papr_db.fields("papr_db"),
        }
        for antenna, key in enumerate(antenna_keys(antennas)):
            fields |= self.antenna_snrs[antenna].fields(key, decibels)
        return fields


class Tally:
    """Counts frames by point and transmit gain."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        points = plan.settings.points
        self._sums = {gain: {point: _Sums() for point in points} for gain in plan.settings.gain}
        self.places: dict[tuple[Point, float | None], int] = {
            key: place for place, key in enumerate((p, gain) for gain in self._sums for p in points)
        }

    def add(self, frame: MeasuredFrame) -> None:
        """Count one receiver's result."""
        sums = self._sums[frame.gain_db][frame.point]
        sums.fates[frame.fate] += 1
        if frame.score:
            sums.payload.add(frame.score)
        if frame.raw and frame.measures:
            sums.raw.add(frame.raw)
            sums.error_power.add(frame.measures["evm"] ** 2)
            sums.snr.add(10 ** (frame.measures["snr_db"] / 10))
            sums.papr_db.add(frame.measures["papr_db"])
        for antenna, snr_db in enumerate(frame.antenna_snrs_db):
            sums.antenna_snrs[antenna].add(10 ** (snr_db / 10))

    def rows(self) -> list[dict[str, Any]]:
        """In the order of `places`: the keys of `gr_otfs ber`, and those of a measurement."""
        settings, rows = self._plan.settings, []
        for gain, points in self._sums.items():
            results = Results(settings, {point: sums.payload for point, sums in points.items()})
            for row, (point, sums) in zip(results.rows(), points.items(), strict=True):
                own = sums.fields(settings.frames, self._plan.antennas)
                rows.append(axes_of(point, gain) | _counts(row) | own)
        return rows


def axes_of(point: Point, gain_db: float | None) -> dict[str, Any]:
    """What a row is of. `snr_db` is None if no noise is emulated."""
    snr_db = None if point.snr_db == NO_NOISE_DB else point.snr_db
    return point._asdict() | {"snr_db": snr_db, "gain_db": gain_db}


def _counts(row: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in row.items() if key not in Point._fields}
