# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep's counts, and their forms as JSON and CSV."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any

from .. import _kernels
from ..common.checks import whole_number
from ..common.tables import csv_text
from .counts import CONFIDENCE, Counts
from .part_names import is_absent
from .points import Point, frame_bits, has_absent_code, layout_of
from .setting_groups import MAX_FRAMES, MODEL, RADIO
from .settings import Settings
from .values import text

FORMAT = "gr-otfs-ber"
FORMAT_VERSION = 1
_MOST_BITS = 2**25  # in a frame
_CELLS = ("data", "header", "pilot")


@dataclass
class Results:
    """The counts of every point of a sweep, finished or not."""

    settings: Settings
    counts: dict[Point, Counts]
    version: str = _kernels.version  # of the gr-otfs that counted
    code: dict[str, str] = field(default_factory=dict)  # the digest of each of a user's parts
    cells: dict[str, int] = field(default_factory=dict)  # of the first point's frames

    @classmethod
    def empty(cls, settings: Settings) -> "Results":
        """Before the first frame."""
        return cls(settings, {point: Counts() for point in settings.points})

    def __post_init__(self) -> None:
        settings, first = self.settings, self.settings.points[0]
        self.code |= {n: code.digest for n, code in settings.code.items() if not is_absent(code)}
        if not has_absent_code(settings, first):
            layout = layout_of(settings, first)
            counts = (
                layout.data_len,
                layout.header_len,
                layout.grid.cells * layout.streams - layout.cells.size,
            )
            self.cells = dict(zip(_CELLS, counts, strict=True))

    def is_done(self, point: Point) -> bool:
        """Whether a point has met a stopping rule."""
        counts, settings = self.counts[point], self.settings
        return counts.frames >= settings.frames or 0 < settings.errors <= counts.frame_errors

    @property
    def complete(self) -> bool:
        """Whether every point has."""
        return all(map(self.is_done, self.counts))

    def continued(self, settings: Settings) -> "Results":
        """These counts, as the start of a sweep that may have more points and other limits."""
        made_with = self.settings.to_dict(MODEL, RADIO)
        if not any(counts.frames for p, counts in self.counts.items() if p.detector == "zf"):
            del made_with["max_gain_db"]  # no count depends on it
        for name, value in made_with.items():
            if getattr(self.settings, name) != getattr(settings, name):
                if isinstance(value, list):
                    raise ValueError("it was made with another table of paths")
                old, new = (getattr(each, name) for each in (self.settings, settings))
                old, new = ("off" if each is None else each for each in (old, new))
                raise ValueError(f"it was made with {name} {old}, not {new}")
        results = Results.empty(settings)
        for point, counts in self.counts.items():
            if point in results.counts:
                results.counts[point] = dataclasses.replace(counts)
            elif counts.frames:
                values = ", ".join(f"{key} {value}" for key, value in point._asdict().items())
                raise ValueError(f"it has a point that this sweep lacks ({values})")
        for name in settings.code.keys() & self.code.keys():
            is_counted = any(counts.frames for p, counts in self.counts.items() if name in p)
            if results.code.setdefault(name, self.code[name]) != self.code[name] and is_counted:
                raise ValueError(f"{name} has changed since it was counted")
        results.cells = results.cells or self.cells
        if results.complete:
            results.version = self.version
        elif settings.absent_code:
            raise ValueError(
                f"it was counted with {settings.absent_code[0]}, and a results file never loads "
                "code or paths: if you trust it, name it yourself"
            )
        elif self.version != results.version:
            raise ValueError(
                f"it was counted by gr-otfs {self.version}, and the receiver of "
                f"{results.version} may differ"
            )
        return results

    def rows(self) -> list[dict[str, Any]]:
        """Each point with its counts, rates and intervals. A rate of no frames is None."""
        return [
            {
                **point._asdict(),
                **vars(counts),
                "fer": counts.frame_errors / counts.frames if counts.frames else None,
                **dict(zip(("fer_low", "fer_high"), counts.fer_interval(), strict=True)),
                "ber": counts.bit_errors / counts.bits if counts.bits else None,
                **dict(zip(("ber_low", "ber_high"), counts.ber_interval(), strict=True)),
                "ber_rough": counts.ber_is_rough,
                "done": self.is_done(point),
            }
            for point, counts in self.counts.items()
        ]

    def to_json(self) -> str:
        """The results file."""
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "complete": self.complete,
            "confidence": CONFIDENCE,
            "settings": self.settings.to_dict(),
            "code": self.code,
            "cells": self.cells,
            "points": self.rows(),
        }
        return json.dumps(document, indent=1) + "\n"

    def to_csv(self) -> str:
        """A row for each point, which also has the settings that all share and the version."""
        groups = (MODEL, RADIO) if self.settings.whole_link else (MODEL,)
        shared = self.settings.to_dict(*groups) | {"version": f"gr-otfs {self.version}"}
        return csv_text(self.rows(), shared)

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Results":
        """Undo `to_json`. Rates and intervals are worked out again from the counts."""
        if document.get("format") != FORMAT:
            raise ValueError("it is not a results file of gr_otfs ber")
        if whole_number("format_version", document.get("format_version"), 1, 9999) > FORMAT_VERSION:
            raise ValueError(
                f"it has format_version {document['format_version']}, and this gr-otfs reads "
                f"up to {FORMAT_VERSION}: upgrade it"
            )
        settings, rows = document.get("settings"), document.get("points")
        if not (isinstance(settings, dict) and isinstance(rows, list)):
            raise ValueError("it lacks its settings or its points")
        results = cls.empty(Settings.from_stored(settings))
        results.version = text("version", document.get("version"))
        code, cells = (_mapping(document, key) for key in ("code", "cells"))
        results.code = {n: text(f"the digest of {n}", code.get(n)) for n in results.settings.code}
        results.cells = results.cells or {
            key: whole_number(f"{key} in cells", cells.get(key), 0, _MOST_BITS) for key in _CELLS
        }
        waiting = {point: point for point in results.counts}
        for number, row in enumerate(rows, 1):
            try:
                point = waiting.pop(Point(**{key: row[key] for key in Point._fields if key in row}))
            except (KeyError, TypeError):
                raise ValueError(f"point {number} is not of its sweep, or is there twice") from None
            try:
                results.counts[point] = _counts(row, results.settings, point)
            except ValueError as error:
                raise ValueError(f"point {number} is damaged: {error}") from None
        return results


def _mapping(document: dict[str, Any], key: str) -> dict[str, Any]:
    return value if isinstance(value := document.get(key), dict) else {}


def _counts(row: dict[str, Any], settings: Settings, point: Point) -> Counts:
    def count(name: str, low: int, high: int) -> int:
        return whole_number(name, row.get(name), low, high)

    frames = count("frames", 0, MAX_FRAMES)
    lost = count("frame_errors", 0, frames)
    if has_absent_code(settings, point):  # whose frames cannot be laid out
        bits = count("bits", frames, frames * _MOST_BITS) // max(frames, 1)
    else:
        bits = frame_bits(settings, point)
    errors = count("bit_errors", 0, lost * bits)
    return Counts(
        frames,
        lost,
        count("header_errors", 0, lost),
        count("bits", frames * bits, frames * bits),
        errors,
        count("squared_bit_errors", errors, errors**2),
        count("rounds", 0, frames * 1000),
        count("frames_missed", 0, lost) if "frames_missed" in row else 0,
    )
