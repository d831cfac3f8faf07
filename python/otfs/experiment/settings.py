# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep simulates. One table serves the flags, the settings file and the Python call."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..channels.front_end import FrontEnd
from ..channels.matrix import CORRELATIONS, MAX_ANTENNAS, MAX_STREAMS
from ..channels.profiles import CHANNELS, depends_on_speed
from ..coding.mcs import Mcs
from ..common.checks import one_of, random_generator
from ..common.errors import bad_setting, errors_in, naming, setting
from ..common.names import folded
from ..common.parts import UserCode
from ..common.units import CARRIER, SPACING, frequency
from ..detectors import DETECTORS, detector_part
from ..detectors.linear import DEFAULT_MAX_GAIN_DB
from ..dsp.grid import GUARDS, MAX_BINS, Grid
from ..dsp.windows import invertible_weights
from ..estimators import ESTIMATORS
from ..link.settings import DEFAULT_AMPLITUDE, PRESETS, Link
from ..pilots import PILOTS
from ..reception.decoder import DEFAULT_ROUNDS, MAX_ROUNDS
from ..waveforms import WAVEFORMS, waveform_part
from .channel_draws import check_channel, frame_paths
from .channel_setting import ChannelSetting, PathFile, as_stored, names_file, read_channel
from .delay_profile import DelayProfile
from .part_names import (
    AUTO,
    estimator_of_any_pilots,
    is_absent,
    names_beside,
    pilots_of_any_waveform,
    several_parts,
    stored_names,
)
from .points import Point as Point
from .points import link_of, possible_points
from .values import (
    MAX_VALUES,
    Reader,
    ceiling_db,
    choice,
    optional,
    real,
    several,
    several_numbers,
    switch,
    text,
    whole,
)

MAX_POINTS = 10_000
MAX_FRAMES = 10**9
MAX_REFERENCES = 20
OTHER_NAMES = {"mcs": "modulation", "detector": "method", "carrier": "freq", "channel": "paths"}
PARTS = ("waveform", "pilots", "estimator", "detector")  # the settings that may name a user's code
_MAGNITUDES = {"spacing": SPACING, "carrier": CARRIER}
_AXES = ("waveform", "mcs", "detector", "csi", "window", "speed", "snr")  # in the order of `Point`
_LATER_AXES = ("pilots", "estimator", "pilot_snr", "antennas", "streams")

# The groups of settings. Counts can be pooled only if those of the first two are the same.
MODEL, RADIO = "model", "the radios' faults (with --whole-link)"
SWEPT, STOPPING, FIGURE = "swept (one value or several)", "stopping", "figure"


def _mcs(name: str, value: Any) -> str:
    return Mcs.parse(value).name


def _references(name: str, curves: Any) -> dict[str, dict[float, float]]:
    if not (
        isinstance(curves, Mapping)
        and len(curves) <= MAX_REFERENCES
        and all(isinstance(c, Mapping) and 0 < len(c) <= MAX_VALUES for c in curves.values())
    ):
        raise bad_setting(
            name,
            f"must give up to {MAX_REFERENCES} labels, each with its points, "
            "such as 'A paper: {12: 0.3, 14: 0.1}'",
        )
    place, rate = real(-1e9, 1e9), real(1e-30, 1)
    return {
        text(f"a label in {name}", label): {
            place(f"a position in {name}", x): rate(f"an error rate in {name}", y)
            for x, y in curve.items()
        }
        for label, curve in curves.items()
    }


def _setting(group: str, default: Any, read: Reader[Any], meaning: str) -> Any:
    metadata = {"group": group, "read": read, "meaning": meaning, "default": default}
    return dataclasses.field(default_factory=lambda: default, metadata=metadata)


def _fault(default: float | None, unit: str, meaning: str) -> Any:
    """Its bounds depend on the sample rate, and are checked later."""
    read = real(-1e12, 1e12, unit)
    return _setting(RADIO, default, optional(read) if default is None else read, meaning)


def _of_a_satellite(unit: str, meaning: str) -> Any:
    return _setting(MODEL, None, optional(real(-1e12, 1e12, unit)), f"a satellite: {meaning}")


def _names(built_in: Mapping[str, Any]) -> str:
    return f"{', '.join(built_in)}, or FILE.py:NAME"


@dataclass(frozen=True)
class Settings:
    """A sweep. Each value may be given as text, and is checked here."""

    delay_bins: int = _setting(MODEL, 512, whole(1, MAX_BINS), "subcarriers, M")
    doppler_bins: int = _setting(MODEL, 16, whole(1, MAX_BINS), "symbols, N")
    guard_len: int = _setting(MODEL, 36, whole(0, MAX_BINS), "samples of prefix or zeros")
    spacing: float = _setting(MODEL, 15e3, real(1, 1e9, "Hz"), "of the subcarriers, in Hz")
    channel: ChannelSetting = _setting(  # noqa: RUF009
        MODEL, "eva", read_channel, f"{', '.join(CHANNELS)}, or paths in FILE.csv"
    )
    carrier: float = _setting(MODEL, 4e9, real(1, 1e13, "Hz"), "in Hz")
    delay_spread: float = _setting(MODEL, 100e-9, real(0, 1, "s"), "of a TDL channel, in seconds")
    rays: int = _setting(
        MODEL,
        1,
        whole(1, 128),
        "Doppler shifts for each of the profile's delays; 16 gives Jakes' spectrum",
    )
    whole_delays: bool = _setting(MODEL, False, switch, "round delays to whole bins")
    whole_dopplers: bool = _setting(MODEL, False, switch, "round Doppler shifts to whole bins")
    turbo_rounds: int = _setting(
        MODEL, DEFAULT_ROUNDS, whole(0, MAX_ROUNDS), "the most extra rounds of turbo and ep"
    )
    seed: int = _setting(MODEL, 0, whole(0, 2**32 - 1), "of payloads, channels and noise")

    waveform: tuple[str, ...] = _setting(
        SWEPT, "otfs", several_parts(waveform_part), _names(WAVEFORMS)
    )
    mcs: tuple[str, ...] = _setting(
        SWEPT, "qpsk-1/2", several(_mcs), "such as 16qam-3/4, or qpsk for no code"
    )
    detector: tuple[str, ...] = _setting(
        SWEPT, "turbo", several_parts(detector_part), _names(DETECTORS)
    )
    csi: tuple[str, ...] = _setting(
        SWEPT,
        "estimated",
        several(choice("ideal", "estimated")),
        "the receiver's knowledge of the channel: ideal, estimated",
    )
    window: tuple[str, ...] = _setting(
        SWEPT, "rect", several(text), "of OTFS: rect, tukey, hann, hamming, chebyshev"
    )
    speed: tuple[float, ...] = _setting(SWEPT, 500, several_numbers(0, 1e6, "km/h"), "in km/h")
    snr: tuple[float, ...] = _setting(
        SWEPT, "0:2:12", several_numbers(-50, 100, "dB"), "in dB; a range is FIRST:STEP:LAST"
    )

    frames: int = _setting(STOPPING, 1000, whole(1, MAX_FRAMES), "the most frames for a point")
    errors: int = _setting(
        STOPPING, 0, whole(0, MAX_FRAMES), "end a point at so many frame errors; 0 for never"
    )

    panels: tuple[str, ...] = _setting(
        FIGURE, "fer", several(choice("fer", "ber", "doppler")), "one or more of fer, ber, doppler"
    )
    title: str = _setting(FIGURE, "", text, "above the figure")
    references: Mapping[str, Mapping[float, float]] = _setting(FIGURE, {}, _references, "")

    max_gain_db: float | None = _setting(
        MODEL, DEFAULT_MAX_GAIN_DB, ceiling_db, "the ceiling on zf's noise gain; off for none"
    )
    guard: str = _setting(MODEL, "cp", choice(*GUARDS), ", ".join(GUARDS))
    header: bool = _setting(
        MODEL, True, switch, "send a header; without, uncoded frames have no CRC"
    )
    whole_link: bool = _setting(MODEL, False, switch, "run the real transmitter and receiver")

    pilots: tuple[str, ...] = _setting(
        SWEPT, AUTO, several_parts(pilots_of_any_waveform, True), _names(PILOTS)
    )
    estimator: tuple[str, ...] = _setting(
        SWEPT, AUTO, several_parts(estimator_of_any_pilots, True), _names(ESTIMATORS)
    )
    pilot_snr: tuple[float | None, ...] = _setting(
        SWEPT,
        None,
        optional(several_numbers(-50, 150, "dB"), (None,)),
        "an impulse pilot's energy over the noise variance, in dB",
    )
    antennas: tuple[int, ...] = _setting(
        SWEPT, 1, several(whole(1, MAX_ANTENNAS)), f"of the receiver, 1 to {MAX_ANTENNAS}"
    )
    streams: tuple[int, ...] = _setting(
        SWEPT, 1, several(whole(1, MAX_STREAMS)), "1, or 2 from two antennas"
    )
    correlation: str = _setting(
        MODEL, "low", choice(*CORRELATIONS), f"of the antennas: {', '.join(CORRELATIONS)}"
    )
    # The transmit gain of a measurement, so that one file serves both. A simulation has none.
    gain: tuple[float | None, ...] = _setting(
        SWEPT, None, optional(several_numbers(-200, 200, "dB"), (None,)), ""
    )

    orbit_km: float | None = _of_a_satellite("km", "its height (default 600)")
    elevation_deg: float | None = _of_a_satellite("deg", "where it stands (default: anywhere)")
    doppler_hz: float | None = _of_a_satellite("Hz", "its shift, in place of an orbit")
    doppler_rate_hz_s: float | None = _of_a_satellite("Hz/s", "the change of that shift")
    clock_ppm: float | None = _of_a_satellite("ppm", "by how much it speeds up the signal")

    frequency_offset_hz: float = _fault(0.0, "Hz", "between the oscillators")
    clock_offset_ppm: float = _setting(
        RADIO, 0.0, real(-1e4, 1e4, "ppm"), "by which the receiver's sample clock is fast"
    )
    linewidth_hz: float = _fault(0.0, "Hz", "of the oscillators' phase noise")
    iq_imbalance_db: float = _fault(0.0, "dB", "the gain of I over that of Q")
    dc_offset: float = _fault(0.0, "", "0.08 is 10 dB under the signal")
    rx_gain_db: float = _setting(
        RADIO, 0.0, real(-200, 200, "dB"), "at 0 the signal is 12 dB under full scale"
    )
    backoff_db: float | None = _fault(None, "dB", "under the transmit amplifier's saturation")
    tone_db: float | None = _fault(None, "dB", "an interfering tone, over the signal")
    tone_hz: float = _fault(0.0, "Hz", "its frequency")
    band_db: float | None = _fault(None, "dB", "noise in part of the band, over the signal")
    band_hz: float = _fault(0.0, "Hz", "its centre")
    band_width_hz: float | None = _fault(None, "Hz", "its width, or a sixteenth of the sample rate")
    band_duty: float = _fault(1.0, "", "the share of the time that it is on")
    pulse_db: float | None = _fault(None, "dB", "pulses of white noise, over the signal")
    pulse_duty: float = _fault(0.03, "", "the share of the time that they are on")
    on_time_s: float | None = _fault(None, "s", "how long a pulse or the band lasts, or 64 samples")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = field.metadata["read"](field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        count = math.prod(map(len, self._axes))
        if count > MAX_POINTS:
            raise ValueError(f"the sweep has {count} points; the limit is {MAX_POINTS}")
        for window in self.window:
            invertible_weights(window, self.doppler_bins)
        check_channel(self)
        self._check_radios()
        assert self.points

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs no list of points."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @classmethod
    def from_dict(cls, given: Mapping[Any, Any]) -> "Settings":
        """From keys as a user writes them."""
        return cls(**with_known_keys(given))

    @classmethod
    def from_stored(cls, stored: Mapping[Any, Any]) -> "Settings":
        """Undo `to_dict`, but read no file and load no code.

        A sweep that was stored without `max_gain_db` had no ceiling.
        """
        names = [field.name for field in dataclasses.fields(cls)]
        known = {one_of("a setting", key, names): value for key, value in stored.items()}
        known |= {name: stored_names(name, known[name]) for name in PARTS if name in known}
        if names_file(known.get("channel")):
            raise ValueError("its channel must be a profile or a table, not the name of a file")
        settings = cls(**known)
        if "max_gain_db" not in stored and "zf" in settings.detector:
            return dataclasses.replace(settings, max_gain_db=None)
        return settings

    def to_dict(self, *groups: str) -> dict[str, Any]:
        """Every setting, or those of some groups, as JSON can hold them."""
        fields = [
            f for f in dataclasses.fields(self) if f.metadata["group"] in groups or not groups
        ]
        values = {field.name: getattr(self, field.name) for field in fields}
        return {k: as_stored(v) if k == "channel" else v for k, v in values.items()}

    @functools.cached_property
    def link(self) -> Link:
        """The grid and the spacing, which all points share."""
        grid = Grid(self.delay_bins, self.doppler_bins, self.guard_len, self.guard)
        return Link(grid, self.spacing)

    def link_of(self, point: Point) -> Link:
        """With a point's waveform, pilots and streams."""
        return link_of(self, point)

    @functools.cached_property
    def points(self) -> list[Point]:
        """Every combination that can work, once: a setting that a point ignores adds none."""
        return possible_points(self, itertools.starmap(Point, itertools.product(*self._axes)))

    @property
    def code(self) -> dict[str, UserCode]:
        """The user's parts, by their names."""
        names = (name for kind in PARTS for name in getattr(self, kind))
        return {str(name): name for name in names if isinstance(name, UserCode)}

    @property
    def absent_code(self) -> list[str]:
        """What only a stored file has named, and therefore cannot run: code, or measured paths."""
        absent = [name for name, code in self.code.items() if is_absent(code)]
        return absent if self.has_channel else [*absent, str(self.channel)]

    @property
    def has_channel(self) -> bool:
        """False for measured paths of which a stored file gave only the name."""
        return not isinstance(self.channel, PathFile) or self.channel.table is not None

    @property
    def follows_speed(self) -> bool:
        """False if the channel gives every Doppler shift itself."""
        if isinstance(self.channel, DelayProfile):
            return self.channel.follows_speed
        return isinstance(self.channel, str) and depends_on_speed(self.channel)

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
        return [getattr(self, name) for name in (*_AXES, *_LATER_AXES)]

    def _check_radios(self) -> None:
        if self.whole_link:
            self.front_end(0)
            return
        for field in dataclasses.fields(self):
            is_set = getattr(self, field.name) != field.metadata["default"]
            if field.metadata["group"] == RADIO and is_set:
                raise bad_setting(
                    field.name, naming("is a fault of the radios, and needs `whole_link`")
                )


def with_known_keys(given: Mapping[Any, Any], folder: str | None = None) -> dict[str, Any]:
    """Spell each key as its field, and a `preset` as its grid and spacing. Refuse a key that is
    unknown or there twice, and a frequency whose prefix was forgotten. Files that the values name
    are found in `folder`. Stored results do not come this way: they hold what was run."""
    fields = [*(field.name for field in dataclasses.fields(Settings)), "preset"]
    others = {other: name for name, other in OTHER_NAMES.items()}
    others |= {"speedkmh": "speed", "snrdb": "snr", "spacinghz": "spacing", "carrierhz": "carrier"}
    known: dict[str, Any] = {}
    for key, value in given.items():
        name = others.get(folded(str(key))) or one_of("a setting", key, fields)
        if name in known:
            raise bad_setting(name, "is set twice")
        known[name] = value
        if name in _MAGNITUDES and isinstance(value, str | int | float):
            with errors_in(setting(name)):
                frequency(value, _MAGNITUDES[name])
    if folder is not None:
        known |= {name: names_beside(folder, name, known[name]) for name in PARTS if name in known}
        if names_file(known.get("channel")):
            known["channel"] = os.path.join(folder, known["channel"])
    if "preset" not in known:
        return known
    grid, spacing = PRESETS[one_of("preset", known.pop("preset"), PRESETS)]
    return dataclasses.asdict(grid) | {"spacing": spacing} | known
