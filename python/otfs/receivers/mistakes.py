# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a recording gave no frames, found by trying the likely mistakes."""

import contextlib
import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..common.units import with_prefix
from ..dsp.mixer import Mixer
from ..dsp.resample import MAX_RATIO, resample_chunks
from ..dsp.rows import Chunks, loudest_row, on_each_channel
from ..dsp.spectrum import find_bands
from ..link.settings import PRESETS, Link
from ..pilots import PILOTS
from ..sync.search import find_bursts
from ..waveforms import WAVEFORMS
from .packets import Receiver

_COMMON_RATES_M = (
    *(1, 1.92, 2, 2.048, 2.4, 2.5, 3.84, 4, 5, 6.25, 7.68, 8, 10, 12.5, 15.36, 16, 20, 23.04, 25),
    *(30.72, 32, 40, 46.08, 50, 56, 61.44, 100, 122.88),
)
_KEPT_CHUNKS, _MAX_KEPT_CHUNKS = 4, 64
_BANDS_TRIED = 4
_BURSTS_TRIED = 3  # with each other waveform
_READINGS_WITH_BURSTS = 8  # of which those are tried


class Excerpt:
    """Keeps the liveliest chunk of a stream, with some before it and more after.

    `burst_chunks` is how many chunks one burst fills.
    """

    def __init__(self, burst_chunks: float = 1) -> None:
        self._kept = min(_KEPT_CHUNKS * math.ceil(burst_chunks), _MAX_KEPT_CHUNKS)
        self._chunks: list[np.ndarray] = []
        self._previous: deque[np.ndarray] = deque(maxlen=self._kept // _KEPT_CHUNKS)
        self._power = -1.0

    def watch(self, chunk: np.ndarray) -> np.ndarray:
        """Take the next chunk, and return it."""
        with np.errstate(all="ignore"):
            power = float(chunk[..., ::16].var(axis=-1).max())
        if power > 2 * self._power:
            self._power, self._chunks = power, list(self._previous)
        if len(self._chunks) < self._kept:
            self._chunks.append(chunk)
        self._previous.append(chunk)
        return chunk

    @property
    def samples(self) -> np.ndarray:
        """What was kept."""
        return np.hstack(self._chunks) if self._chunks else np.zeros(0, np.complex64)


class RecordingHypothesis(NamedTuple):
    """One way to take a recording's samples."""

    link: Link
    sample_rate: float
    offset_hz: float = 0.0
    swapped: bool = False

    def measured_offset_hz(self, samples: np.ndarray) -> float | None:
        """How far off centre the link is, if a frame decodes this way; else None."""
        if not self._can_hold(samples):
            return None
        receiver = Receiver(self.link, lambda _: None, "mmse", threads=1, antennas=_rows(samples))
        try:
            for chunk in self._chunks(samples):
                receiver.push(chunk)
        finally:
            receiver.close()
        # A header alone is not enough: it survives a rate that is slightly wrong.
        if not receiver.counters["frames"]:
            return None
        return self.offset_hz + receiver.status().get("frequency_offset_hz", 0.0)

    def first_bursts(self, samples: np.ndarray) -> np.ndarray | None:
        """A few bursts at the link's rate, if any are found this way, whatever they hold."""
        if not self._can_hold(samples):
            return None
        stream = np.hstack([samples[..., :0], *self._chunks(samples)])
        starts = [each.offset for each in find_bursts(self.link.layout, stream) if each.trained]
        if not starts:
            return None
        return stream[..., max(starts[0], 0) :][..., : (_BURSTS_TRIED + 1) * self.link.burst_len]

    def _can_hold(self, samples: np.ndarray) -> bool:
        return self.sample_rate > self.link.chip_rate and _rows(samples) >= self.link.streams

    def _chunks(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        samples, rate = samples.conj() if self.swapped else samples, self.sample_rate

        def tuned(channel: Chunks) -> Chunks:
            centred = (Mixer().shifted(each, -self.offset_hz / rate) for each in channel)
            return at_link_rate(centred, rate, self.link)

        return on_each_channel(tuned, [samples], _rows(samples))


def _rows(samples: np.ndarray) -> int:
    return len(np.atleast_2d(samples))


def at_link_rate(chunks: Iterable[np.ndarray], rate: float, link: Link) -> Iterator[np.ndarray]:
    """Resample a recording to the link's rate, in several steps if it is far above that."""
    while rate > MAX_RATIO * link.sample_rate:
        chunks, rate = resample_chunks(chunks, rate, rate / 64, link.occupied_hz), rate / 64
    return resample_chunks(chunks, rate, link.sample_rate, link.occupied_hz)


def likely_mistake(
    link: Link,
    samples: np.ndarray,
    sample_rate: float,
    offset_hz: float = 0.0,
    swapped: bool = False,
    rate_is_stated: bool = False,
    names_parts: bool = True,
) -> str | None:
    """Name the options of `gr_otfs rx` that make frames come out of `samples`, if some do.

    The other arguments say how they were read. A rate that is not stated follows the link's.
    Without `names_parts`, the waveform, pilots and streams may be any, as in a measurement.
    """
    failed = RecordingHypothesis(link, sample_rate, offset_hz, swapped)
    for reading, measured in _trials(failed, samples):
        if measured is not None:
            if reading.offset_hz not in (offset_hz, 0):
                reading = reading._replace(offset_hz=measured)
            rate = sample_rate if rate_is_stated else reading.link.sample_rate
            if not names_parts:
                grid, spacing_hz = reading.link.grid, reading.link.spacing_hz
                resized = dataclasses.replace(link, grid=grid, spacing_hz=spacing_hz)
                reading = reading._replace(link=resized)
            failed = failed._replace(sample_rate=rate)
            return _advice(failed, reading) if reading != failed else None
    return None


def _trials(
    failed: RecordingHypothesis, samples: np.ndarray
) -> Iterator[tuple[RecordingHypothesis, float | None]]:
    """Other readings, each with its `measured_offset_hz`. Other parts come first for the reading
    that failed, and last for the rest."""
    yield from _with_other_parts(failed, failed.first_bursts(samples))
    others = []
    for reading in _other_readings(failed, samples):
        others.append(reading)
        yield reading, reading.measured_offset_hz(samples)
    cut = ((reading, reading.first_bursts(samples)) for reading in others)
    found = (each for each in cut if each[1] is not None)
    for reading, bursts in itertools.islice(found, _READINGS_WITH_BURSTS):
        yield from _with_other_parts(reading, bursts)


def _with_other_parts(
    reading: RecordingHypothesis, bursts: np.ndarray | None
) -> Iterator[tuple[RecordingHypothesis, float | None]]:
    """Every built-in waveform and pilot scheme has the same preamble, so only decoding tells."""
    if bursts is None:
        return
    tried = {reading.link}
    waveforms, counts = [reading.link.waveform, *WAVEFORMS], (1, 2)[: _rows(bursts)]
    for pilots, waveform, streams in itertools.product([None, *PILOTS], waveforms, counts):
        with contextlib.suppress(ValueError):  # not every pair fits together, or fits the grid
            link = dataclasses.replace(
                reading.link, waveform=waveform, streams=streams, pilots=pilots
            )
            if link not in tried:
                tried.add(link)
                rest = RecordingHypothesis(link, link.sample_rate).measured_offset_hz(bursts)
                yield (
                    reading._replace(link=link),
                    None if rest is None else reading.offset_hz + rest,
                )


def _other_readings(
    failed: RecordingHypothesis, samples: np.ndarray
) -> Iterator[RecordingHypothesis]:
    """The likeliest first: a swap, another preset, or both; then another rate.

    Each is tried as it is, and then with an offset that the spectrum shows.
    """
    link, rate = failed.link, failed.sample_rate
    presets = [other for other in _presets(link).values() if other != link]
    rates = sorted({link.sample_rate, *(1e6 * each for each in _COMMON_RATES_M)} - {rate})
    likely = [failed, failed._replace(swapped=not failed.swapped)] + [
        failed._replace(link=other, sample_rate=each, swapped=swapped)
        for swapped in (failed.swapped, not failed.swapped)
        for other in presets
        for each in dict.fromkeys((rate, other.sample_rate))
    ]
    unlikely = [failed._replace(sample_rate=each) for each in rates]
    for readings, bands in ((likely, _BANDS_TRIED), (unlikely, 1)):
        yield from (reading for reading in readings if reading != failed)
        if failed.offset_hz:
            yield from (reading._replace(offset_hz=0.0) for reading in readings)
        for reading in readings:
            width = reading.link.chip_rate / reading.sample_rate
            for centre in find_bands(loudest_row(samples), width)[:bands]:
                hertz = centre * reading.sample_rate * (-1 if reading.swapped else 1)
                if abs(hertz - failed.offset_hz) > reading.link.chip_rate / 64:
                    yield reading._replace(offset_hz=hertz)


def _presets(link: Link) -> dict[str, Link]:
    """Those that can carry packets with the link's waveform and pilots."""
    presets = {}
    for name, (grid, spacing_hz) in PRESETS.items():
        with contextlib.suppress(ValueError):
            other = dataclasses.replace(link, grid=grid, spacing_hz=spacing_hz)
            _, presets[name] = other.layout, other
    return presets


def _advice(failed: RecordingHypothesis, right: RecordingHypothesis) -> str:
    causes, options = [], []
    sizes = right.link.grid, right.link.spacing_hz
    is_other_grid = sizes != (failed.link.grid, failed.link.spacing_hz)
    if is_other_grid:
        name = next(name for name in PRESETS if PRESETS[name] == sizes)
        causes.append("the recording is of another link")
        options.append(f"--preset {name}")
    waveform, pilots = (each.name for each in right.link.parts)
    if waveform != failed.link.parts[0].name:
        causes.append(f"the waveform is {waveform}")
        options.append(f"--waveform {waveform}")
    if right.link.pilots != failed.link.pilots:
        causes.append(f"the pilot scheme is {pilots}")
        options.append(f"--pilots {pilots}")
    if (streams := right.link.streams) != failed.link.streams:
        causes.append(f"it has {'two streams' if streams > 1 else 'one stream'}")
        options.append(f"--streams {streams}")
    if right.swapped and not failed.swapped:
        causes.append("I and Q are swapped, so the spectrum is mirrored")
        options.append("--swap-iq")
    if right.sample_rate != failed.sample_rate:
        taken, true = (with_prefix(each.sample_rate, "samples/s") for each in (failed, right))
        causes.append(
            f"wrong sample rate: the recording was read at {taken}, but decodes at {true}"
        )
        options.append(f"--rate {right.sample_rate / 1e6:.9g}M")
    if right.offset_hz != failed.offset_hz:
        # To a thousandth of the link's width or better, which is all that the receiver needs.
        hertz = round(right.offset_hz, 3 - int(math.log10(right.link.chip_rate))) + 0.0
        side = f"{with_prefix(abs(hertz), 'Hz')} {'below' if hertz < 0 else 'above'}"
        causes.append(f"the link is {side if hertz else 'at'} the recording's centre")
        options.append(f"--offset {hertz / 1e6:.9g}M")
    cures = [f"use {' '.join(options)}"] if options else []
    if is_other_grid:
        cures.append("give no other grid option")
    if failed.swapped and not right.swapped:
        causes.append("I and Q are not swapped")
        cures.append("leave out --swap-iq")
    return f"{'; '.join(causes)}: {', and '.join(cures)}"
