"""What a sweep simulates. One table serves the flags, the settings file and the Python call."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..channels.paths import Paths
from ..channels.profiles import LIGHT_KMH, PROFILES, fading_paths
from ..channels.systems import check_paths
from ..coding.mcs import Mcs
from ..common.checks import one_of
from ..common.names import folded
from ..common.units import CARRIER, SPACING, frequency
from ..detectors import DETECTORS
from ..detectors.equalizer import DEFAULT_MAX_GAIN_DB
from ..dsp.grid import MAX_BINS, Grid
from ..dsp.windows import invertible_weights
from ..link.settings import Link
from ..reception.decoder import DEFAULT_ROUNDS, MAX_ROUNDS
from .values import (
    MAX_VALUES,
    Reader,
    ceiling_db,
    choice,
    real,
    several,
    several_numbers,
    switch,
    text,
    whole,
)

MAX_POINTS = 10_000
MAX_FRAMES = 10**9
MAX_DOPPLER = 2  # subcarriers: beyond it, the series of a known channel would not be exact
MAX_REFERENCES = 20
OTHER_NAMES = {"mcs": "modulation", "detector": "method", "carrier": "freq"}  # as in other commands
_MAGNITUDES = {"spacing": SPACING, "carrier": CARRIER}

# The groups of settings. Counts can be pooled only if those of the first group are the same.
MODEL, SWEPT, STOPPING, FIGURE = "model", "swept (one value or several)", "stopping", "figure"


class Point(NamedTuple):
    """One combination of the swept settings."""

    waveform: str
    mcs: str
    detector: str
    csi: str
    window: str
    speed_kmh: float
    snr_db: float


def _mcs(name: str, value: Any) -> str:
    return Mcs.parse(value).name


def _references(name: str, curves: Any) -> dict[str, dict[float, float]]:
    if not (
        isinstance(curves, Mapping)
        and len(curves) <= MAX_REFERENCES
        and all(isinstance(c, Mapping) and 0 < len(c) <= MAX_VALUES for c in curves.values())
    ):
        raise ValueError(
            f"{name} must give up to {MAX_REFERENCES} labels, each with its points, "
            "such as 'A paper: {12: 0.3, 14: 0.1}'"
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


@dataclass(frozen=True)
class Settings:
    """A sweep. Each value may be given as text, and is checked here."""

    delay_bins: int = _setting(MODEL, 512, whole(1, MAX_BINS), "subcarriers, M")
    doppler_bins: int = _setting(MODEL, 16, whole(1, MAX_BINS), "symbols, N")
    guard_len: int = _setting(MODEL, 36, whole(0, MAX_BINS), "cyclic prefix, in samples")
    spacing: float = _setting(MODEL, 15e3, real(1, 1e9, "Hz"), "of the subcarriers, in Hz")
    channel: str = _setting(MODEL, "eva", choice(*PROFILES), ", ".join(PROFILES))
    carrier: float = _setting(MODEL, 4e9, real(1, 1e13, "Hz"), "in Hz")
    delay_spread: float = _setting(MODEL, 100e-9, real(0, 1, "s"), "of a TDL channel, in seconds")
    rays: int = _setting(MODEL, 1, whole(1, 128), "Doppler shifts a path; 16 for Jakes' spectrum")
    whole_delays: bool = _setting(MODEL, False, switch, "round delays to whole bins")
    whole_dopplers: bool = _setting(MODEL, False, switch, "round Doppler shifts to whole bins")
    turbo_rounds: int = _setting(
        MODEL, DEFAULT_ROUNDS, whole(0, MAX_ROUNDS), "the most extra rounds of turbo and ep"
    )
    seed: int = _setting(MODEL, 0, whole(0, 2**32 - 1), "of payloads, channels and noise")

    waveform: tuple[str, ...] = _setting(
        SWEPT, "otfs", several(choice("otfs", "ofdm")), "otfs, ofdm"
    )
    mcs: tuple[str, ...] = _setting(
        SWEPT, "qpsk-1/2", several(_mcs), "such as 16qam-3/4, or qpsk for no code"
    )
    detector: tuple[str, ...] = _setting(
        SWEPT, "turbo", several(choice(*DETECTORS)), ", ".join(DETECTORS)
    )
    csi: tuple[str, ...] = _setting(
        SWEPT, "estimated", several(choice("ideal", "estimated")), "ideal, estimated"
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

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = field.metadata["read"](field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        count = math.prod(map(len, self._axes))
        if count > MAX_POINTS:
            raise ValueError(f"the sweep has {count} points; the limit is {MAX_POINTS}")
        link = self.link
        for mcs in self.mcs:
            link.payload_bytes(mcs)
        for window in self.window:
            invertible_weights(window, self.doppler_bins)
        self._check_channel(link)

    @classmethod
    def from_dict(cls, given: Mapping[Any, Any]) -> "Settings":
        """From keys as a user writes them."""
        return cls(**with_known_keys(given))

    @classmethod
    def from_stored(cls, stored: Mapping[Any, Any]) -> "Settings":
        """Undo `to_dict`. A sweep that was stored without `max_gain_db` had no ceiling."""
        names = [field.name for field in dataclasses.fields(cls)]
        settings = cls(**{one_of("a setting", key, names): value for key, value in stored.items()})
        if "max_gain_db" not in stored and "zf" in settings.detector:
            return dataclasses.replace(settings, max_gain_db=None)
        return settings

    def to_dict(self, group: str | None = None) -> dict[str, Any]:
        """Every setting, or those of one group."""
        fields = [f for f in dataclasses.fields(self) if group in (None, f.metadata["group"])]
        return {field.name: getattr(self, field.name) for field in fields}

    @property
    def link(self) -> Link:
        """The link that is simulated."""
        return Link(Grid(self.delay_bins, self.doppler_bins, self.guard_len), self.spacing)

    @property
    def points(self) -> list[Point]:
        """Every combination. OFDM has no window, so it appears once whatever the windows."""
        every = itertools.starmap(Point, itertools.product(*self._axes))
        return list(
            dict.fromkeys(p._replace(window="rect") if p.waveform == "ofdm" else p for p in every)
        )

    def draw_paths(self, speed_kmh: float, seed: Any) -> Paths:
        """A channel. With one seed, the speed changes nothing but the scale of the shifts."""
        link = self.link
        paths = fading_paths(
            self.channel,
            link.chip_rate,
            speed_kmh,
            self.carrier,
            seed,
            self.delay_spread,
            self.rays,
            self.whole_delays,
        )
        if not self.whole_dopplers:
            return paths
        frame_len = link.grid.frame_len  # a Doppler bin is one cycle in a frame
        return Paths(paths.gains, paths.delays, (paths.dopplers * frame_len).round() / frame_len)

    @property
    def _axes(self) -> list[tuple[Any, ...]]:
        return list(self.to_dict(SWEPT).values())

    def _check_channel(self, link: Link) -> None:
        top_hz = max(self.speed) * self.carrier / LIGHT_KMH
        if top_hz > MAX_DOPPLER * self.spacing:
            raise ValueError(
                f"the speed and the carrier give a Doppler shift of {top_hz:g} Hz; the limit is "
                f"{MAX_DOPPLER} times the spacing of {self.spacing:g} Hz"
            )
        paths = self.draw_paths(0, 0)
        check_paths(link.grid, paths)
        if "estimated" in self.csi and paths.length > link.layout.taps:
            raise ValueError(
                f"the channel has {paths.length} taps and the pilot measures {link.layout.taps}: "
                f"use a guard_len of at least {paths.length} and delay_bins of at least "
                f"{4 * paths.length}, or csi 'ideal'"
            )


def with_known_keys(given: Mapping[Any, Any]) -> dict[str, Any]:
    """Spell each key as its field. Refuse one that is unknown or there twice, and a frequency
    whose prefix was forgotten. Stored results do not come this way: they hold what was run."""
    fields = [field.name for field in dataclasses.fields(Settings)]
    others = {other: name for name, other in OTHER_NAMES.items()}
    others |= {"speedkmh": "speed", "snrdb": "snr", "spacinghz": "spacing", "carrierhz": "carrier"}
    known: dict[str, Any] = {}
    for key, value in given.items():
        name = others.get(folded(str(key))) or one_of("a setting", key, fields)
        if name in known:
            raise ValueError(f"{name} is set twice")
        known[name] = value
        if name in _MAGNITUDES and isinstance(value, str | int | float):
            try:
                frequency(value, _MAGNITUDES[name])
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    return known
