# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own channel: a table of paths, from a settings file or a CSV file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..channels.matrix import correlated, static_gains, steady_paths
from ..channels.paths import MAX_DELAY, SteadyPaths, delay_filters
from ..common.checks import one_of
from ..common.csv_table import parse_table
from ..common.errors import errors_in
from ..common.text import read_text
from ..common.units import counted
from ..dsp.grid import Grid
from .values import Reader, real, switch

MAX_ROWS = 1024
_SECONDS = {"delay": 1.0, "delay_s": 1.0, "delay_us": 1e-6, "delay_ns": 1e-9}
_DOPPLERS = ("doppler_hz", "doppler_bins", "max_doppler_hz", "max_doppler_bins")
_COLUMNS: dict[str, Reader[Any]] = {
    "delay": real(0, 0.1, "s"),
    "delay_s": real(0, 0.1),
    "delay_us": real(0, 1e5, "us"),
    "delay_ns": real(0, 1e8, "ns"),
    "delay_bins": real(0, MAX_DELAY),
    "power_db": real(-200, 200),
    **dict.fromkeys(_DOPPLERS, real(-1e9, 1e9)),
    "fading": lambda name, value: switch(name, {"1": "yes", "0": "no"}.get(str(value), value)),
}
_OF_A_PATH = re.compile(
    "delay|pow|gain|amp|mag|db|dop|hz|shift|freq|speed|fad|phase", re.IGNORECASE
)


class ProfileTap(NamedTuple):
    """One path. The keys name the columns that gave its delay and its Doppler shift."""

    delay_key: str
    delay: float
    power_db: float
    doppler_key: str | None  # None if the speed sets the greatest shift
    doppler: float
    fading: bool

    @property
    def is_fixed(self) -> bool:
        """Whether `doppler` is the shift itself, and not its bound."""
        return self.doppler_key in ("doppler_hz", "doppler_bins")


@dataclass(frozen=True)
class DelayProfile:
    """Paths whose powers are scaled to a sum of 1 when they are drawn."""

    rows: tuple[ProfileTap, ...]

    def __str__(self) -> str:
        return f"a table of {counted(len(self.rows), 'path')}"

    @classmethod
    def from_rows(cls, rows: Sequence[Any], places: Sequence[str] = ()) -> "DelayProfile":
        """From a mapping of columns for each path. `places` name the rows in messages."""
        if not 0 < len(rows) <= MAX_ROWS:
            raise ValueError(f"a table must have 1 to {MAX_ROWS} paths")
        read = []
        for number, row in enumerate(rows):
            with errors_in(places[number] if places else f"path {number + 1}"):
                read.append(_row(row))
        return cls(tuple(read))

    @classmethod
    def from_file(cls, path: str) -> "DelayProfile":
        """From a line of column names and a line for each path."""
        text = read_text(path)
        with errors_in(path):
            table = parse_table(text, _names_delay, _is_column, MAX_ROWS + 1)
            if table is None:
                raise ValueError("a line must name its columns, such as delay_ns,power_db")
            return cls.from_rows(*table)

    def to_rows(self) -> list[dict[str, Any]]:
        """Undo `from_rows`."""
        return [
            {row.delay_key: row.delay, "power_db": row.power_db}
            | ({row.doppler_key: row.doppler} if row.doppler_key else {})
            | {"fading": row.fading}
            for row in self.rows
        ]

    @property
    def follows_speed(self) -> bool:
        """Whether the speed matters to any path."""
        return any(row.doppler_key is None for row in self.rows)

    def greatest_dopplers(self, grid: Grid, chip_rate: float, top_hz: float) -> np.ndarray:
        """In cycles a chip, if the speed gives `top_hz`. A fixed shift keeps its sign."""
        scales = {"hz": 1 / chip_rate, "bins": doppler_bin(grid)}
        return np.array(
            [
                row.doppler * scales[row.doppler_key.rpartition("_")[2]]
                if row.doppler_key
                else top_hz / chip_rate
                for row in self.rows
            ]
        )

    def draw(
        self,
        greatest_dopplers: np.ndarray,
        chip_rate: float,
        rng: np.random.Generator,
        rays: int,
        whole_delays: bool,
        shape: tuple[int, int],
        correlation: str,
    ) -> SteadyPaths:
        """A channel of mean power 1 for each of the (antennas, streams) of `shape`.

        A path that fades and has no fixed shift has `rays` rays.
        """
        rows, delays = self.rows, self._delays(chip_rate, whole_delays)
        counts = [rays if row.fading and not row.is_fixed else 1 for row in rows]
        owner = np.repeat(np.arange(len(rows)), counts)  # the row of each ray
        count, fading = np.take(counts, owner), np.array([row.fading for row in rows])[owner]
        angles = (
            np.pi * (np.hstack([np.arange(n) for n in counts]) + rng.random(owner.size)) / count
        )
        cosines = np.where(np.array([row.is_fixed for row in rows])[owner], 1, np.cos(angles))
        # Pair after pair, so that more antennas do not change the first.
        phases, energies = rng.random((*shape, 2, owner.size)).transpose(2, 0, 1, 3)
        turns = np.exp(2j * np.pi * phases)
        fades = turns * np.where(count == 1, np.sqrt(-np.log1p(-energies)), 1)
        steady = static_gains(shape)[..., None] * turns[0, 0]
        powers = 10 ** (np.array([row.power_db for row in rows]) / 10)
        powers /= powers @ np.sum(delay_filters(delays) ** 2, axis=1)
        gains = np.where(fading, correlated(fades, correlation), steady)
        gains *= np.sqrt(powers[owner] / count)
        return steady_paths(gains, delays[owner], greatest_dopplers[owner] * cosines)

    def _delays(self, chip_rate: float, whole: bool) -> np.ndarray:
        chips = [row.delay * (chip_rate if row.delay_key == "delay_s" else 1) for row in self.rows]
        if max(chips) > MAX_DELAY:
            raise ValueError(
                f"a path is {max(chips):g} delay bins late, and the limit is {MAX_DELAY}: "
                "is its unit right?"
            )
        return np.round(chips, 0 if whole else 6)


def doppler_bin(grid: Grid) -> float:
    """The width of a Doppler bin, in cycles a chip."""
    return 1 / (grid.doppler_bins * grid.symbol_len)


def _column(key: Any) -> str:
    """A column's name, also from "Delay (ns)" and "Power [dB]"."""
    spelled = re.sub(r"[()\[\]/]|\bin\b", " ", re.sub("[\u00b5\u03bc]", "u", str(key)))
    return one_of("a column", " ".join(spelled.split()), _COLUMNS)


def _names_delay(name: str) -> bool:
    try:
        return _column(name).startswith("delay")
    except ValueError:
        return False


def _is_column(name: str) -> bool:
    """Whether a column of a file is ours or meant to be, unlike the paths' numbers or notes."""
    return bool(_OF_A_PATH.search(name))


def _row(given: Any) -> ProfileTap:
    if not isinstance(given, Mapping):
        raise ValueError("it must name its values, as in {delay_ns: 300, power_db: -3}")
    values: dict[str, Any] = {}
    for key, value in given.items():
        if (name := _column(key)) in values:
            raise ValueError(f"{name} is set twice")
        if value is not None and not (isinstance(value, str) and not value.strip()):
            values[name] = _COLUMNS[name](name, value)
    delays = [name for name in values if name.startswith("delay")]
    dopplers = [name for name in values if name in _DOPPLERS]
    if len(delays) != 1:
        raise ValueError("it needs one delay: delay_ns, delay_us, delay_s or delay_bins")
    if len(dopplers) > 1:
        raise ValueError(f"it has both {dopplers[0]} and {dopplers[1]}")
    key, delay = delays[0], values[delays[0]]
    if key in _SECONDS:
        key, delay = "delay_s", float(f"{delay * _SECONDS[key]:.12g}")
    shift = dopplers[0] if dopplers else None
    power_db, fading = values.get("power_db", 0.0), values.get("fading", True)
    return ProfileTap(key, delay, power_db, shift, values[shift] if shift else 0.0, fading)
