# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep simulates: all the groups of settings, checked against each other."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..channels.front_end import FrontEnd
from ..common.checks import one_of, random_generator
from ..common.errors import bad_setting, errors_in, naming, setting
from ..common.names import folded
from ..common.units import frequency
from ..common.vocabulary import TERMS, term
from ..dsp.windows import invertible_weights
from ..link.settings import DEFAULT_AMPLITUDE, PRESETS, Link
from .channel_draws import check_channel, frame_paths
from .channel_setting import as_stored, names_file
from .part_names import is_absent, names_beside, stored_names
from .points import Point, link_of, possible_points
from .setting_groups import (
    PARTS,
    RADIO,
    ChannelSettings,
    Declaration,
    FaultSettings,
    RunSettings,
    SweptSettings,
)

MAX_POINTS = 10_000
# Results list these first, and their columns in a CSV file must stay where they are.
_FIRST = (
    *("delay_bins", "doppler_bins", "guard_len", "spacing", "channel", "carrier", "delay_spread"),
    *("rays", "whole_delays", "whole_dopplers", "turbo_rounds", "seed", "max_gain_db"),
)


@dataclass(frozen=True)
class Settings(FaultSettings, RunSettings, SweptSettings, ChannelSettings):
    """A sweep. Each value may be given as text, and is checked here."""

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            object.__setattr__(self, name, declared.read(name, getattr(self, name)))
        count = math.prod(map(len, self._axes))
        if count > MAX_POINTS:
            raise ValueError(f"the sweep has {count} points; the limit is {MAX_POINTS}")
        for window in self.window:
            invertible_weights(window, self.doppler_bins)
        check_channel(self, self.speed)
        self._check_radios()
        assert self.points

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs no list of points."""
        return {name: getattr(self, name) for name in DECLARED}

    @classmethod
    def from_stored(cls, stored: Mapping[Any, Any]) -> "Settings":
        """Undo `to_dict`, but read no file and load no code.

        A sweep that was stored without `max_gain_db` had no ceiling.
        """
        known = {one_of("a setting", key, DECLARED): value for key, value in stored.items()}
        known |= {name: stored_names(name, known[name]) for name in PARTS if name in known}
        if names_file(known.get("channel")):
            raise ValueError("its channel must be a profile or a table, not the name of a file")
        settings = cls(**known)
        if "max_gain_db" not in stored and "zf" in settings.detector:
            return dataclasses.replace(settings, max_gain_db=None)
        return settings

    def to_dict(self, *groups: str) -> dict[str, Any]:
        """Every setting, or those of some groups, as JSON can hold them."""
        values = {name: getattr(self, name) for name in names_in(*groups)}
        return {k: as_stored(v) if k == "channel" else v for k, v in values.items()}

    def link_of(self, point: Point) -> Link:
        """With a point's waveform, pilots and streams."""
        return link_of(self, point)

    @functools.cached_property
    def points(self) -> list[Point]:
        """Every combination that can work, once: a setting that a point ignores adds none."""
        return possible_points(self, itertools.starmap(Point, itertools.product(*self._axes)))

    @property
    def absent_code(self) -> list[str]:
        """What only a stored file has named, and therefore cannot run: code, or measured paths."""
        absent = [name for name, code in self.code.items() if is_absent(code)]
        return absent if self.has_channel else [*absent, str(self.channel)]

    def draw_paths(self, speed_kmh: float, seed: Any, shape: tuple[int, int] = (1, 1)) -> Any:
        """One frame's `Paths` at the chip rate, or its `PathMatrix` for (antennas, streams)."""
        return frame_paths(self, speed_kmh, random_generator(seed), shape)

    def front_end(self, seed: Any) -> FrontEnd:
        """The radios' faults, but for the clock offset."""
        faults = self.to_dict(RADIO)
        del faults["clock_offset_ppm"]
        faults["gain_db"] = faults.pop("rx_gain_db")
        return FrontEnd(self.link.sample_rate, DEFAULT_AMPLITUDE, 1.0, seed, **faults)

    @property
    def _axes(self) -> list[tuple[Any, ...]]:
        return [getattr(self, term(name).words[0]) for name in Point._fields]

    def _check_radios(self) -> None:
        if self.whole_link:
            self.front_end(0)
            return
        for name, value in self.to_dict(RADIO).items():
            if value != DECLARED[name].default:
                raise bad_setting(name, naming("is a fault of the radios, and needs `whole_link`"))


DECLARED: dict[str, Declaration] = {
    field.name: field.metadata[Declaration] for field in dataclasses.fields(Settings)
}
OPTIONS = [name for name, declared in DECLARED.items() if declared.meaning]
_OTHER_KEYS = {
    folded(key): words[0]
    for name, (words, *_) in TERMS.items()
    for key in (name, *words[1:])
    if words[0] in OPTIONS
}


def names_in(*groups: str) -> list[str]:
    """The settings of some groups, or of all."""
    names = dict.fromkeys([*_FIRST, *DECLARED])
    return [name for name in names if DECLARED[name].group in groups or not groups]


def with_known_keys(given: Mapping[Any, Any], folder: str | None = None) -> dict[str, Any]:
    """Spell each key as its field, and a `preset` as its grid and spacing. Refuse a key that is
    unknown or there twice, and a frequency whose prefix was forgotten. Files that the values name
    are found in `folder`. Stored results do not come this way: they hold what was run."""
    known: dict[str, Any] = {}
    for key, value in given.items():
        name = _OTHER_KEYS.get(folded(str(key))) or one_of("a setting", key, [*DECLARED, "preset"])
        if name in known:
            raise bad_setting(name, "is set twice")
        known[name] = value
        if (magnitude := term(name).magnitude) and isinstance(value, str | int | float):
            with errors_in(setting(name)):
                frequency(value, magnitude)
    if folder is not None:
        known |= {name: names_beside(folder, name, known[name]) for name in PARTS if name in known}
        if names_file(known.get("channel")):
            known["channel"] = os.path.join(folder, known["channel"])
    if "preset" not in known:
        return known
    grid, spacing = PRESETS[one_of("preset", known.pop("preset"), PRESETS)]
    return dataclasses.asdict(grid) | {"spacing": spacing} | known
