"""A sweep's counts, and their forms as JSON and CSV."""

import csv
import dataclasses
import io
import json
from dataclasses import dataclass
from typing import Any

from .. import _kernels
from ..common.checks import whole_number
from .counts import CONFIDENCE, Counts
from .settings import MAX_FRAMES, MODEL, Point, Settings
from .values import text

FORMAT = "gr-otfs-ber"
FORMAT_VERSION = 1


@dataclass
class Results:
    """The counts of every point of a sweep, finished or not."""

    settings: Settings
    counts: dict[Point, Counts]
    version: str = _kernels.version  # of the gr-otfs that counted

    @classmethod
    def empty(cls, settings: Settings) -> "Results":
        """Before the first frame."""
        return cls(settings, {point: Counts() for point in settings.points})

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
        made_with = self.settings.to_dict(MODEL)
        if not any(counts.frames for p, counts in self.counts.items() if p.detector == "zf"):
            del made_with["max_gain_db"]  # no count depends on it
        for name, value in made_with.items():
            if value != getattr(settings, name):
                old, new = ("off" if v is None else v for v in (value, getattr(settings, name)))
                raise ValueError(f"it was made with {name} {old}, not {new}")
        results = Results.empty(settings)
        for point, counts in self.counts.items():
            if point in results.counts:
                results.counts[point] = dataclasses.replace(counts)
            elif counts.frames:
                values = ", ".join(f"{key} {value}" for key, value in point._asdict().items())
                raise ValueError(f"it has a point that this sweep lacks ({values})")
        if results.complete:
            results.version = self.version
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
                "done": self.is_done(point),
            }
            for point, counts in self.counts.items()
        ]

    def to_json(self) -> str:
        """The results file."""
        layout = self.settings.link.layout
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "complete": self.complete,
            "confidence": CONFIDENCE,
            "settings": self.settings.to_dict(),
            "cells": {
                "data": layout.data_len,
                "header": layout.header_len,
                "pilot": layout.grid.cells - layout.cells.size,
            },
            "points": self.rows(),
        }
        return json.dumps(document, indent=1) + "\n"

    def to_csv(self) -> str:
        """A row for each point, which also has the settings that all share and the version."""
        shared = self.settings.to_dict(MODEL) | {"version": f"gr-otfs {self.version}"}
        rows = [row | shared for row in self.rows()]
        out = io.StringIO()
        writer = csv.DictWriter(out, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        return out.getvalue()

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
        link, waiting = results.settings.link, {point: point for point in results.counts}
        for number, row in enumerate(rows, 1):
            try:
                point = waiting.pop(Point(*(row[key] for key in Point._fields)))
            except (KeyError, TypeError):
                raise ValueError(f"point {number} is not of its sweep, or is there twice") from None
            try:
                results.counts[point] = _counts(row, 8 * link.payload_bytes(point.mcs))
            except ValueError as error:
                raise ValueError(f"point {number} is damaged: {error}") from None
        return results


def _counts(row: dict[str, Any], frame_bits: int) -> Counts:
    def count(name: str, low: int, high: int) -> int:
        return whole_number(name, row.get(name), low, high)

    frames = count("frames", 0, MAX_FRAMES)
    lost = count("frame_errors", 0, frames)
    errors = count("bit_errors", 0, lost * frame_bits)
    return Counts(
        frames,
        lost,
        count("header_errors", 0, lost),
        count("bits", frames * frame_bits, frames * frame_bits),
        errors,
        count("squared_bit_errors", errors, errors**2),
        count("rounds", 0, frames * 1000),
    )
