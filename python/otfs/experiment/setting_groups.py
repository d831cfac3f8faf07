# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of a sweep, each declared once for the options, the settings file and Python."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..channels.matrix import CORRELATIONS, MAX_ANTENNAS, MAX_STREAMS
from ..channels.profiles import CHANNELS, depends_on_speed
from ..coding.mcs import Mcs
from ..common.errors import bad_setting
from ..common.parts import UserCode
from ..detectors import DETECTORS, detector_part
from ..detectors.linear import DEFAULT_MAX_GAIN_DB
from ..dsp.grid import GUARDS, MAX_BINS, Grid
from ..estimators import ESTIMATORS
from ..link.settings import Link
from ..pilots import PILOTS
from ..reception.decoder import DEFAULT_ROUNDS, MAX_ROUNDS
from ..waveforms import WAVEFORMS, waveform_part
from .channel_setting import ChannelSetting, PathFile, read_channel
from .delay_profile import DelayProfile
from .part_names import AUTO, estimator_of_any_pilots, pilots_of_any_waveform, several_parts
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

MAX_FRAMES = 10**9
MAX_REFERENCES = 20
PARTS = ("waveform", "pilots", "estimator", "detector")  # the settings that may name a user's code
SATELLITE = ("orbit_km", "elevation_deg", "doppler_hz", "doppler_rate_hz_s", "clock_ppm")

# The groups of settings. Counts can be pooled only if those of the first two are the same.
MODEL, RADIO = "model", "the radios' faults (with --whole-link)"
SWEPT, STOPPING, FIGURE = "swept (one value or several)", "stopping", "figure"


class Declaration(NamedTuple):
    """A setting. One without a `meaning` has no option."""

    group: str
    default: Any
    read: Reader[Any]
    meaning: str


def _setting(group: str, default: Any, read: Reader[Any], meaning: str) -> Any:
    metadata = {Declaration: Declaration(group, default, read, meaning)}
    return dataclasses.field(default_factory=lambda: default, metadata=metadata)


def _fault(default: float | None, meaning: str, most: float = 1e12) -> Any:
    """Most have bounds that depend on the sample rate, and are checked later."""
    read = real(-most, most)
    return _setting(RADIO, default, optional(read) if default is None else read, meaning)


def _of_a_satellite(meaning: str) -> Any:
    return _setting(MODEL, None, optional(real(-1e12, 1e12)), f"a satellite: {meaning}")


def _names(built_in: Mapping[str, Any]) -> str:
    return f"{', '.join(built_in)}, or FILE.py:NAME"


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


@dataclass(frozen=True)
class LinkSettings:
    """The frame and the receiver, as far as all points share them."""

    delay_bins: int = _setting(MODEL, 512, whole(1, MAX_BINS), "subcarriers, M")
    doppler_bins: int = _setting(MODEL, 16, whole(1, MAX_BINS), "symbols, N")
    guard_len: int = _setting(MODEL, 36, whole(0, MAX_BINS), "samples of prefix or zeros")
    guard: str = _setting(MODEL, "cp", choice(*GUARDS), ", ".join(GUARDS))
    spacing: float = _setting(MODEL, 15e3, real(1, 1e9), "of the subcarriers, in Hz")
    header: bool = _setting(
        MODEL, True, switch, "send a header; without, uncoded frames have no CRC"
    )
    whole_link: bool = _setting(MODEL, False, switch, "run the real transmitter and receiver")
    turbo_rounds: int = _setting(
        MODEL, DEFAULT_ROUNDS, whole(0, MAX_ROUNDS), "the most extra rounds of turbo and ep"
    )
    max_gain_db: float | None = _setting(
        MODEL, DEFAULT_MAX_GAIN_DB, ceiling_db, "the ceiling on zf's noise gain; off for none"
    )

    @functools.cached_property
    def link(self) -> Link:
        """The grid and the spacing, which all points share."""
        grid = Grid(self.delay_bins, self.doppler_bins, self.guard_len, self.guard)
        return Link(grid, self.spacing)


@dataclass(frozen=True)
class ChannelSettings(LinkSettings):
    """What a frame's paths are drawn from."""

    channel: ChannelSetting = _setting(  # noqa: RUF009
        MODEL, "eva", read_channel, f"{', '.join(CHANNELS)}, or paths in FILE.csv"
    )
    carrier: float = _setting(MODEL, 4e9, real(1, 1e13), "in Hz")
    delay_spread: float = _setting(MODEL, 100e-9, real(0, 1), "of a TDL channel, in seconds")
    rays: int = _setting(
        MODEL,
        1,
        whole(1, 128),
        "Doppler shifts for each of the profile's delays; 16 gives Jakes' spectrum",
    )
    whole_delays: bool = _setting(MODEL, False, switch, "round delays to whole bins")
    whole_dopplers: bool = _setting(MODEL, False, switch, "round Doppler shifts to whole bins")
    correlation: str = _setting(
        MODEL, "low", choice(*CORRELATIONS), f"of the antennas: {', '.join(CORRELATIONS)}"
    )
    seed: int = _setting(MODEL, 0, whole(0, 2**32 - 1), "of payloads, channels and noise")

    orbit_km: float | None = _of_a_satellite("its height (default 600)")
    elevation_deg: float | None = _of_a_satellite("where it stands (default: anywhere)")
    doppler_hz: float | None = _of_a_satellite("its shift, in place of an orbit")
    doppler_rate_hz_s: float | None = _of_a_satellite("the change of that shift")
    clock_ppm: float | None = _of_a_satellite("by how much it speeds up the signal")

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


@dataclass(frozen=True)
class SweptSettings(LinkSettings):
    """The axes. Each but `gain` is a field of `Point`, under its name in Python."""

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
    speed: tuple[float, ...] = _setting(SWEPT, 500, several_numbers(0, 1e6), "in km/h")
    snr: tuple[float, ...] = _setting(
        SWEPT, "0:2:12", several_numbers(-50, 100), "in dB; a range is FIRST:STEP:LAST"
    )
    pilots: tuple[str, ...] = _setting(
        SWEPT, AUTO, several_parts(pilots_of_any_waveform, True), _names(PILOTS)
    )
    estimator: tuple[str, ...] = _setting(
        SWEPT, AUTO, several_parts(estimator_of_any_pilots, True), _names(ESTIMATORS)
    )
    pilot_snr: tuple[float | None, ...] = _setting(
        SWEPT,
        None,
        optional(several_numbers(-50, 150), (None,)),
        "an impulse pilot's energy over the noise variance, in dB",
    )
    antennas: tuple[int, ...] = _setting(
        SWEPT, 1, several(whole(1, MAX_ANTENNAS)), f"of the receiver, 1 to {MAX_ANTENNAS}"
    )
    streams: tuple[int, ...] = _setting(
        SWEPT, 1, several(whole(1, MAX_STREAMS)), "1, or 2 from two antennas"
    )
    # The transmit gain of a measurement, so that one file serves both. A simulation has none.
    gain: tuple[float | None, ...] = _setting(
        SWEPT, None, optional(several_numbers(-200, 200), (None,)), ""
    )

    @property
    def code(self) -> dict[str, UserCode]:
        """The user's parts, by their names."""
        names = (name for kind in PARTS for name in getattr(self, kind))
        return {str(name): name for name in names if isinstance(name, UserCode)}


@dataclass(frozen=True)
class FaultSettings(LinkSettings):
    """What is wrong with the radios of a whole link."""

    frequency_offset_hz: float = _fault(0.0, "between the oscillators")
    clock_offset_ppm: float = _fault(0.0, "by which the receiver's sample clock is fast", 1e4)
    linewidth_hz: float = _fault(0.0, "of the oscillators' phase noise")
    iq_imbalance_db: float = _fault(0.0, "the gain of I over that of Q")
    dc_offset: float = _fault(0.0, "0.08 is 10 dB under the signal")
    rx_gain_db: float = _fault(0.0, "at 0 the signal is 12 dB under full scale", 200)
    backoff_db: float | None = _fault(None, "under the transmit amplifier's saturation")
    tone_db: float | None = _fault(None, "an interfering tone, over the signal")
    tone_hz: float = _fault(0.0, "its frequency")
    band_db: float | None = _fault(None, "noise in part of the band, over the signal")
    band_hz: float = _fault(0.0, "its centre")
    band_width_hz: float | None = _fault(None, "its width, or a sixteenth of the sample rate")
    band_duty: float = _fault(1.0, "the share of the time that it is on")
    pulse_db: float | None = _fault(None, "pulses of white noise, over the signal")
    pulse_duty: float = _fault(0.03, "the share of the time that they are on")
    on_time_s: float | None = _fault(None, "how long a pulse or the band lasts, or 64 samples")


@dataclass(frozen=True)
class RunSettings:
    """When a point is done, and how the results are drawn."""

    frames: int = _setting(STOPPING, 1000, whole(1, MAX_FRAMES), "the most frames for a point")
    errors: int = _setting(
        STOPPING, 0, whole(0, MAX_FRAMES), "end a point at so many frame errors; 0 for never"
    )
    panels: tuple[str, ...] = _setting(
        FIGURE, "fer", several(choice("fer", "ber", "doppler")), "one or more of fer, ber, doppler"
    )
    title: str = _setting(FIGURE, "", text, "above the figure")
    references: Mapping[str, Mapping[float, float]] = _setting(FIGURE, {}, _references, "")
