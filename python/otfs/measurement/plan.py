# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of `gr_otfs ber` as a measurement: which frames are sent, and in what order."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..coding.mcs import Mcs
from ..common.errors import bad_setting
from ..common.parts import UserCode
from ..experiment.part_names import AUTO
from ..experiment.points import Point
from ..experiment.propagation import Draws
from ..experiment.sending import numbered_frame
from ..experiment.setting_groups import RADIO, SATELLITE
from ..experiment.settings import MAX_POINTS, Settings, names_in
from ..link.framing import Frame
from ..link.layout import Layout

NO_NOISE_DB = 100.0  # the highest SNR of a sweep stands for none
MAX_LINKS = 16  # that take turns
_TRAIN_FRAMES, _TRAIN_SAMPLES = 64, 2**20  # at most, but every link has a frame in each
FAULTS = names_in(RADIO)
# Never loaded, and so never refused.
ANY_ESTIMATOR: dict[str, Any] = {"estimator": [UserCode("any.py:estimator")]}
_ANY_RECEIVER: dict[str, Any] = {
    "detector": "turbo",
    "csi": "estimated",
    "window": "rect",
    "estimator": AUTO,
}


class PlannedFrame(NamedTuple):
    """One test frame."""

    signal: Point  # but for what the receiver chooses
    gain_db: float | None
    number: int


class Plan:
    """Frames go in *trains*, each of one gain, MCS, speed and SNR, in which the waveforms take
    turns. A round has a train of each kind, and rounds follow each other until the frames are out.

    Args:
        given: settings under the names of their fields. Only what they name is emulated.

    Attributes:
        has_channel: whether one is emulated.
        antennas, streams: the most at any point.
        is_cabled: whether the transmitter emulates what each of several antennas hears. Each then
            needs a channel of the transmitter, and a cable from it.
        outputs: the transmitter's channels.
        faults: of the radios, for the simulated curves.
        notes: on settings that a measurement cannot follow.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        moves = {"channel", "speed", *SATELLITE} & given.keys()
        still: dict[str, Any] = {} if moves else {"channel": "awgn", "speed": 0}
        asked: dict[str, Any] = {"snr": NO_NOISE_DB} | still | dict(given)
        plain = {name: value for name, value in asked.items() if name not in FAULTS}
        plain["whole_link"] = False
        settings = Settings(**plain)
        _check(settings)
        self.faults = _checked_faults(settings, asked)
        self.notes = _notes(settings, bool(self.faults))
        self.settings = dataclasses.replace(settings, window=("rect",), errors=0)
        self.link = settings.link
        self.gains = sorted(settings.gain, key=lambda gain: -(gain or 0))

        self.has_channel = settings.channel != "awgn" or any(
            getattr(settings, name) is not None for name in SATELLITE
        )

        self.antennas, self.streams = max(settings.antennas), max(settings.streams)
        self.is_cabled = self.antennas > 1 and (self.has_channel or min(settings.snr) < NO_NOISE_DB)
        self.outputs = self.antennas if self.is_cabled else self.streams
        if self.has_channel:
            _check_correlation(settings)

        any_receiver: dict[str, Any] = _ANY_RECEIVER | {"antennas": self.antennas}
        kinds: dict[tuple[Any, ...], list[Point]] = {}
        for point in _signals(settings, any_receiver):
            signal = point._replace(**any_receiver)
            kinds.setdefault((signal.mcs, signal.speed_kmh, signal.snr_db), []).append(signal)
        self.round = [(gain, signals) for gain in self.gains for signals in kinds.values()]
        links = len(self.round[0][1])
        self._each = max(1, frames_in_a_train(self.link.layout) // links)
        self.trains = -(-settings.frames // self._each) * len(self.round)
        self._receivers: dict[Point, list[Point]] = {}
        for point in self.settings.points:
            self._receivers.setdefault(point._replace(**any_receiver), []).append(point)
        for signal in self.round[0][1]:
            self.layout_of(signal)

    @property
    def frames(self) -> int:
        """All that are sent."""
        return self.settings.frames * sum(len(signals) for _, signals in self.round)

    def train(self, index: int) -> list[PlannedFrame]:
        """The test frames of a train."""
        turn, kind = divmod(index, len(self.round))
        gain, signals = self.round[kind]
        numbers = range(turn * self._each, min((turn + 1) * self._each, self.settings.frames))
        return [PlannedFrame(signal, gain, number) for number in numbers for signal in signals]

    def layout_of(self, signal: Point) -> Layout:
        """The geometry of a signal's bursts."""
        return _layout_of(self, signal)

    def frame_of(self, sent: PlannedFrame) -> Frame:
        """The header and the payload, which both ends can work out."""
        mcs, draws = Mcs.parse(sent.signal.mcs), Draws.of(self.settings.seed, sent.number)
        return numbered_frame(self.layout_of(sent.signal), mcs, sent.number, draws)

    def receivers(self, signal: Point, channels: int) -> list[Point]:
        """The points at which a signal's frames are counted, by a radio with so many channels.

        Those with the most antennas come first, and those for which it has too few last.
        """
        points = self._receivers.get(signal, [])
        return sorted(points, key=lambda point: (point.antennas > channels, -point.antennas))

    def emulates(self, signal: Point) -> bool:
        """Whether the transmitter adds a channel or noise."""
        return self.has_channel or self.is_cabled or signal.snr_db < NO_NOISE_DB


@functools.lru_cache(maxsize=4 * MAX_LINKS)
def _layout_of(plan: Plan, signal: Point) -> Layout:
    return plan.settings.link_of(signal).layout


def _signals(settings: Settings, any_receiver: dict[str, Any]) -> list[Point]:
    """What is sent. Both ends must agree on it, whatever estimator each was given."""
    try:
        return dataclasses.replace(settings, **any_receiver).points
    except ValueError:  # some have no usual estimator
        return dataclasses.replace(settings, **any_receiver | ANY_ESTIMATOR).points


def frames_in_a_train(layout: Layout) -> int:
    """The most, unless more links than that take turns."""
    return max(1, min(_TRAIN_FRAMES, _TRAIN_SAMPLES // layout.burst_len))


def _check(settings: Settings) -> None:
    if not settings.header:
        raise bad_setting("header", "must be on: a measurement sends the frames of a packet link")
    if "ideal" in settings.csi and max(settings.antennas) > 1:
        raise ValueError("csi 'ideal' is measured with one antenna only: use 'estimated'")
    kinds = settings.waveform, settings.pilots, settings.pilot_snr, settings.streams
    links = math.prod(map(len, kinds))
    if links > MAX_LINKS:
        raise ValueError(
            f"the plan has {links} combinations of waveform, pilots and streams; "
            f"the limit is {MAX_LINKS}"
        )
    if (count := len(settings.points) * len(settings.gain)) > MAX_POINTS:
        raise ValueError(f"the plan has {count} points; the limit is {MAX_POINTS}")
    if settings.pilot_snr != (None,) and (NO_NOISE_DB in settings.snr or "ideal" in settings.csi):
        raise bad_setting(
            "pilot_snr", "needs an emulated snr and csi 'estimated': or use the pilots' option db"
        )


def _check_correlation(settings: Settings) -> None:
    """The simulator spreads any number of antennas over one length, so a part of a row differs."""
    most = max(settings.antennas)
    if settings.correlation != "low" and (fewer := set(settings.antennas) - {1, most}):
        raise ValueError(
            f"with correlation {settings.correlation!r}, the first {min(fewer)} of {most} antennas "
            f"are more alike than the simulator's {min(fewer)}: measure them in separate plans"
        )


def _checked_faults(settings: Settings, asked: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: asked[name] for name in FAULTS if name in asked}
    grid = dataclasses.asdict(settings.link.grid)
    checked = Settings(**grid, **given, spacing=settings.spacing, channel="awgn", whole_link=True)  # type: ignore[arg-type]
    values = checked.to_dict(RADIO)
    return {name: value for name, value in values.items() if value != getattr(settings, name)}


def _notes(settings: Settings, has_faults: bool) -> list[str]:
    notes = {
        "errors is not used: no back channel tells the transmitter to stop": settings.errors,
        "window is not used: the link's receiver has none": settings.window != ("rect",),
        "the plan's radio faults are only simulated: real radios have their own": has_faults,
    }
    return [note for note, applies in notes.items() if applies]
