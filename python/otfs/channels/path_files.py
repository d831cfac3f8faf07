# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured paths as a table, and as a CSV file."""

import functools
import math
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import numeric_array, real_number
from ..common.csv_table import parse_table
from ..common.draft import replaced_on_success
from ..common.errors import errors_in
from ..common.names import folded
from ..common.text import read_text
from ..common.units import counted

COLUMNS = ("time_s", "delay_s", "doppler_hz", "gain_real", "gain_imag")
MAX_SOUNDINGS = 50_000
MAX_ROWS = 250_000
MAX_SOUNDED_PATHS = 1024
_MAX_SLOTS = 3_200_000  # the soundings times the most paths in one
_LARGEST = 1e30
_HEADING_LEN = 65536  # characters, within which it lies
_OF_MEAN_POWERS = re.compile(r"delay\W?(ns|us|bins)|power\W?db")


@dataclass(frozen=True, eq=False)
class PathTable:
    """Soundings in the order of time: `rows` has the shape (R, 5), with `COLUMNS`."""

    rows: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PathTable) and np.array_equal(self.rows, other.rows)

    def __hash__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        return counted(np.unique(self.rows[:, 0]).size, "sounding")

    @property
    def paths(self) -> np.ndarray:
        """The rows but those of gain 0, with which a ray tracer fills its unused slots."""
        return self.rows[self.rows[:, 3:].any(axis=1)]

    @classmethod
    def checked(cls, name: str, rows: Any) -> "PathTable":
        """Sort the rows, and refuse what cannot be replayed. `name` is for messages."""
        table = numeric_array(name, rows, float)
        if not (1 <= len(table) <= MAX_ROWS and table.shape[1:] == (len(COLUMNS),)):
            raise ValueError(
                f"{name} must list 1 to {MAX_ROWS:,} paths, each with {', '.join(COLUMNS)}"
            )
        if not (np.abs(table) <= _LARGEST).all():
            raise ValueError(f"{name} must hold finite numbers, of at most {_LARGEST:g}")
        if np.abs(table[:, 3:]).max() < 1 / _LARGEST:
            raise ValueError(f"{name} has no path whose gain is above zero")
        measured = cls(table[np.argsort(table[:, 0], kind="stable")])
        count = np.unique(table[:, 0]).size
        most = np.unique(measured.paths[:, 0], return_counts=True)[1].max()
        if count > MAX_SOUNDINGS or most > MAX_SOUNDED_PATHS or count * most > _MAX_SLOTS:
            raise ValueError(
                f"{name} has {count:,} soundings of up to {most:,} paths; the limits are "
                f"{MAX_SOUNDINGS:,} and {MAX_SOUNDED_PATHS:,}, and {_MAX_SLOTS:,} for their product"
            )
        return measured


def is_path_file(name: Any) -> bool:
    """Whether `name` is meant as a file of paths, and not as a profile."""
    return isinstance(name, os.PathLike) or (
        isinstance(name, str) and name.lower().endswith(".csv")
    )


def holds_measurement(file: str | os.PathLike[str]) -> bool:
    """Whether a file has complex gains, unlike a table of mean powers."""
    return "gainreal" in folded(read_text(file)[:_HEADING_LEN])


def save_paths(
    file: str | os.PathLike[str],
    measured: Any,
    sample_rate: float | None = None,
    offset_hz: float = 0.0,
) -> None:
    """Write measured paths as a CSV file, which `fading_paths` and `gr_otfs` can replay.

    Args:
        file: its name ends in .csv.
        measured: what `extract_paths` or `sound_channel` returned, or one sounding of the latter.
        sample_rate: of the samples that `sound_channel` was given; it turns offsets into times.
        offset_hz: between the radios, if known. It is taken off every Doppler shift.
    """
    if not is_path_file(str(file)):
        raise ValueError(f"file must have a name that ends in .csv, not {str(file)!r:.80}")
    rows = table_of(measured, sample_rate, "sample_rate").rows.copy()
    rows[:, 2] -= real_number("offset_hz", offset_hz)
    lines = [",".join(COLUMNS), *(",".join(map(repr, row)) for row in rows.tolist()), ""]
    with replaced_on_success(file) as out:
        out.write("\n".join(lines).encode())


def table_of(measured: Any, sample_rate: float | None, rate_name: str) -> PathTable:
    """From (delay_s, doppler_hz, gain) for each path, a `Sounding`, or a list of soundings."""
    if isinstance(measured, PathTable):
        return measured
    soundings = [measured] if hasattr(measured, "level_dbfs") else measured
    try:
        if all(hasattr(each, "level_dbfs") for each in soundings):
            series = [(s.sample_offset, 10 ** (s.level_dbfs / 20), s.paths) for s in soundings]
        else:
            series = [(0, 1, measured)]
        rows = [
            [float(offset), float(delay_s), float(doppler_hz), level * g.real, level * g.imag]
            for offset, level, paths in series
            for delay_s, doppler_hz, gain in paths
            for g in [complex(gain)]
        ]
    except (TypeError, ValueError):
        raise ValueError(
            "measured paths must come from otfs.extract_paths or otfs.sound_channel, or be a list "
            f"of (delay_s, doppler_hz, gain); not {measured!r:.60}"
        ) from None
    if len(series) > 1 and sample_rate is None:
        raise ValueError(f"a series of soundings needs {rate_name}, the sounder's link.sample_rate")
    rate = math.inf if sample_rate is None else real_number(rate_name, sample_rate, 1)
    return PathTable.checked("the measurement", [[row[0] / rate, *row[1:]] for row in rows])


def read_table(file: str | os.PathLike[str]) -> PathTable:
    """Read a file of paths. It is read again only once it has changed."""
    try:
        status = os.stat(file)
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None
    return _read(
        os.fspath(file), (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns)
    )


@functools.lru_cache(maxsize=2)
def _read(file: str, version: tuple[int, ...]) -> PathTable:
    text = read_text(file)
    heading = folded(text[:_HEADING_LEN])
    if "gainreal" not in heading and _OF_MEAN_POWERS.search(heading):
        raise ValueError(
            f"{file} is a table of mean powers, from which a sweep draws its channels: give it to "
            "gr_otfs ber or gr_otfs measure as --channel. Only measured paths can be replayed "
            f"here, with the heading {','.join(COLUMNS)}"
        )
    with errors_in(file):
        rows = _rows(text)
    return PathTable.checked(file, rows)


def _rows(text: str) -> np.ndarray:
    rows, places = parse_table(text, _is_column, _is_column, MAX_ROWS + 1) or ([], [])
    if not rows:
        raise ValueError(f"it must have the heading {','.join(COLUMNS)}, and then the paths")
    typed = {name: [it for it in rows[0] if folded(it) == folded(name)] for name in COLUMNS}
    for name, found in typed.items():
        if len(found) > 1 or (not found and name != "time_s"):
            raise ValueError(
                f"it must have one column {name}: its heading should be {','.join(COLUMNS)}"
            )
    cells = [[row[found[0]] if found else "0" for found in typed.values()] for row in rows]
    table = np.array([[*map(_number, row)] for row in cells])
    unread = ~np.isfinite(table)
    unread[:, 1:3] &= table[:, 3:].any(axis=1, keepdims=True)  # an unused slot may hold anything
    for row, at in np.argwhere(unread):
        raise ValueError(
            f"{places[row]}: {COLUMNS[at]} must be a finite number, not {cells[row][at]!r:.40}"
        )
    return np.where(np.isfinite(table), table, 0)


def _is_column(name: str) -> bool:
    return folded(name) in map(folded, COLUMNS)


def _number(cell: str) -> float:
    try:
        return float(cell.replace("\u2212", "-"))
    except ValueError:
        return math.nan
