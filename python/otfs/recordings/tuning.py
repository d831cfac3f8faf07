# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a link lies in a recording that was not centred on it, and bringing it to the centre."""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..dsp.mixer import Mixer
from .dataset import CentreFrequency, MarkedBand

_MAX_GUESSES = 8
_SAME_PLACE = 1 / 64  # of the link's width: the synchronizer finds a burst that is this far off


class Offset(NamedTuple):
    """How far the link lies above the recording's centre, from one sample on."""

    first_sample: int
    hertz: float


def fits(offset_hz: float, width_hz: float, sample_rate: float) -> bool:
    """Whether a signal this wide and this far off centre lies within a recording."""
    return abs(offset_hz) + width_hz / 2 <= sample_rate / 2


def offsets_of(carrier_hz: float, tunings: Sequence[CentreFrequency]) -> list[Offset]:
    """The offsets of a link on `carrier_hz`, as the recorder was tuned and retuned."""
    return [Offset(each.first_sample, each.offset_hz(carrier_hz)) for each in tunings]


def marked_offsets(
    bands: Sequence[MarkedBand],
    tunings: Sequence[CentreFrequency],
    width_hz: float,
    sample_rate: float,
) -> list[list[Offset]]:
    """The places worth trying, the likeliest first: the centre, and the bands that are marked.

    Annotations mark other signals too, so only one about as wide as the link goes first.
    """

    def misfit(band: MarkedBand) -> float:
        return abs(math.log2(max(band.width_hz, 1e-9) / width_hz))

    places: list[list[Offset]] = []
    centre = [Offset(0, 0.0)]
    for band in sorted({*bands}, key=lambda band: (misfit(band), band)):
        if misfit(band) > 1 or len(places) == _MAX_GUESSES:
            _add(places, centre, width_hz)
        if len(places) > _MAX_GUESSES:
            break
        for place in (offsets_of(band.centre_hz, tunings), [Offset(0, band.centre_hz)]):
            if any(fits(offset.hertz, width_hz, sample_rate) for offset in place):
                _add(places, place, width_hz)
                break
    _add(places, centre, width_hz)
    return places


def _add(places: list[list[Offset]], new: list[Offset], width_hz: float) -> None:
    if not any(
        len(old) == len(new) and abs(old[0].hertz - new[0].hertz) < _SAME_PLACE * width_hz
        for old in places
    ):
        places.append(new)


def centred(
    chunks: Iterable[np.ndarray], offsets: Sequence[Offset], sample_rate: float
) -> Iterator[np.ndarray]:
    """Yield the samples shifted down by `offsets`. The first holds from the start."""
    starts = [offset.first_sample for offset in offsets[1:]]
    position, mixer = 0, Mixer()
    for chunk in chunks:
        while len(chunk):
            index = bisect.bisect_right(starts, position)
            length = len(chunk)
            if index < len(starts):
                length = min(length, starts[index] - position)
            yield mixer.shifted(chunk[:length], -offsets[index].hertz / sample_rate)
            chunk, position = chunk[length:], position + length
