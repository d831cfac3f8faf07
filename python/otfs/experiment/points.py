# SPDX-License-Identifier: GPL-3.0-or-later
"""The points of a sweep, and the link and frames of each."""

import dataclasses
import functools
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from ..coding.mcs import Mcs
from ..common.errors import PartError, bad_setting, message_of
from ..estimators import estimator_part
from ..link.framing import payload_capacity
from ..link.layout import LEAST_DATA_CELLS, FrameLayout
from ..link.settings import MAX_LINK_CELLS, Link
from ..pilots import make_pilots
from ..pilots.base import Pilots
from .part_names import AUTO, as_given, is_absent
from .setting_groups import SweptSettings

_BARE = "for frames of data alone, use pilots 'none' and no header"


class Point(NamedTuple):
    """One combination of the swept settings."""

    waveform: str
    mcs: str
    detector: str
    csi: str
    window: str
    speed_kmh: float
    snr_db: float
    pilots: str = AUTO
    estimator: str = AUTO
    pilot_snr_db: float | None = None
    antennas: int = 1
    streams: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        """Of its channel."""
        return self.antennas, self.streams


AXES = (*Point._fields, "gain_db")  # of results, measured ones included


class _MismatchError(ValueError):
    """Parts that each work, but not together."""


def split_axes(
    rows: list[dict[str, Any]], hidden: Collection[str] = (), as_varied: str = ""
) -> tuple[list[str], list[str]]:
    """The keys that all rows share, and those that tell them apart. Unused ones are in neither."""
    values = {key: {row.get(key) for row in rows} for key in AXES if key not in hidden}
    used = [key for key in values if values[key] - {None, Point._field_defaults.get(key)}]
    varied = [key for key in used if key == as_varied or len(values[key]) > 1]
    return [key for key in used if key not in varied], varied


def given_part(settings: SweptSettings, name: str) -> Any:
    """What `Link` and `FrameDecoder` take for a name in a point."""
    return as_given(settings.code.get(name, name))


def has_absent_code(settings: SweptSettings, point: Point) -> bool:
    """Whether a point's frames depend on code that only a stored file has named."""
    return any(is_absent(settings.code.get(name, name)) for name in (point.waveform, point.pilots))


def link_of(settings: SweptSettings, point: Point) -> Link:
    """The link of a point. A pilot SNR becomes the level of the impulse over the data."""
    pilots = given_part(settings, point.pilots)
    if point.pilot_snr_db is not None:
        pilots += f":db={point.pilot_snr_db - point.snr_db:.9g}"
    waveform = given_part(settings, point.waveform)
    return dataclasses.replace(
        settings.link, waveform=waveform, pilots=pilots, streams=point.streams
    )


def layout_of(settings: SweptSettings, point: Point) -> FrameLayout:
    """Where the cells of a point's frames lie."""
    link = link_of(settings, point)
    if settings.whole_link:
        return link.layout
    waveform, pilots = link.parts
    try:
        layout = _frame_layout(
            make_pilots(pilots, waveform, link.grid, link.streams), settings.header
        )
    except ValueError as error:
        if point.pilots != AUTO or isinstance(error, PartError):
            raise
        raise ValueError(message_of(error) + "; choose other pilots, such as 'none'") from None
    if layout.data_len < (LEAST_DATA_CELLS if settings.header else 1):
        raise ValueError(
            f"a grid of {settings.delay_bins} x {settings.doppler_bins} has no room for data "
            f"beside the pilots and the header: {_BARE}"
        )
    if layout.grid.cells * link.streams > MAX_LINK_CELLS and not is_bare(settings, point):
        raise ValueError(f"a frame with a header or a code has at most {MAX_LINK_CELLS} cells")
    return layout


_frame_layout = functools.lru_cache(maxsize=64)(FrameLayout)


def is_bare(settings: SweptSettings, point: Point) -> bool:
    """Whether a point's data cells hold payload bits and nothing else, not even a CRC."""
    return not settings.header and Mcs.parse(point.mcs).rate == 1


def frame_bits(settings: SweptSettings, point: Point) -> int:
    """The payload of each frame."""
    layout, mcs = layout_of(settings, point), Mcs.parse(point.mcs)
    if is_bare(settings, point):
        return layout.data_len * mcs.bits_per_symbol
    return 8 * payload_capacity(layout, mcs)


def possible_points(settings: SweptSettings, every: Iterable[Point]) -> list[Point]:
    """Leave out repeats, and built-in parts that do not fit each other. Each must fit some."""
    _check_whole_link(settings)
    points = list(dict.fromkeys(_without_idle_values(settings, point) for point in every))
    if settings.pilot_snr != (None,) and not any(map(_takes_pilot_snr, settings.pilots)):
        raise bad_setting("pilot_snr", "needs pilots 'impulse', without their option db")

    @functools.cache
    def mismatch(point: Point) -> str | None:
        try:
            _check(settings, point)
        except _MismatchError as error:
            return message_of(error)
        return None

    def plain(point: Point) -> Point:
        snr_db = 0.0 if point.pilot_snr_db is None else point.snr_db
        return point._replace(detector="", window="", speed_kmh=0.0, snr_db=snr_db)

    kept = [point for point in points if not mismatch(plain(point))]
    used = {each for point in kept for each in zip(Point._fields, point, strict=True)}
    for point in points:
        if not used.issuperset(zip(Point._fields, point, strict=True)) and mismatch(plain(point)):
            raise ValueError(mismatch(plain(point)))
    return kept


def _check_whole_link(settings: SweptSettings) -> None:
    wanted = {"csi": ("estimated",), "window": ("rect",), "header": True}
    for name, value in wanted.items() if settings.whole_link else ():
        if getattr(settings, name) != value:
            needed = "a header" if value is True else f"{name} {value[0]!r}"  # type: ignore[index]
            raise bad_setting("whole_link", f"runs the real receiver, which needs {needed}")


def _takes_pilot_snr(pilots: str) -> bool:
    scheme, *options = pilots.split(":")
    return scheme == "impulse" and not any(option.startswith("db=") for option in options)


def _without_idle_values(settings: SweptSettings, point: Point) -> Point:
    point = Point(*(str(value) if isinstance(value, str) else value for value in point))  # type: ignore[arg-type]
    if point.waveform != "otfs":
        point = point._replace(window="rect")
    if not _takes_pilot_snr(point.pilots):
        point = point._replace(pilot_snr_db=None)
    if point.pilots == "none" and point.estimator not in settings.code and not settings.whole_link:
        point = point._replace(csi="ideal")
    return point._replace(estimator=AUTO, pilot_snr_db=None) if point.csi == "ideal" else point


def _check(settings: SweptSettings, point: Point) -> None:
    if point.streams > point.antennas:
        raise _MismatchError("two streams need at least 2 antennas")
    if has_absent_code(settings, point):
        return
    # A results file must give the same points without its code, so a user's parts must all fit.
    is_built_in = not {point.waveform, point.pilots} & settings.code.keys()
    refusal = _MismatchError if is_built_in else ValueError
    try:
        link_of(settings, point)
    except ValueError as error:
        raise refusal(message_of(error)) from None
    frame_bits(settings, point)
    if point.csi == "estimated" and point.estimator not in settings.code:
        pilots: Pilots = layout_of(settings, point).pilots
        try:
            estimator_part(as_given(point.estimator), pilots)
        except ValueError as error:
            raise refusal(message_of(error)) from None
