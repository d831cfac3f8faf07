# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to frames whose cells are all the user's."""

import dataclasses
import logging
import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..channels.paths import Paths
from ..common.arrays import as_received
from ..common.checks import real_number
from ..csi.known import FramePaths
from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP
from ..link.clock import Time
from ..link.own_format import NUMBERS, Label, OwnLayout, own_layout
from ..link.settings import Link
from ..link.transmit import check_radio_rate
from ..sync.finder import BurstFinder, OnFault
from ..sync.level import ADVICE, Level, LevelWatch, level_of
from ..sync.matched import MatchedFilter
from ..sync.preamble import Burst, preamble_of
from ..sync.probes import ProbeResponses, probe_spectra, read_label
from ..waveforms import make_waveform

_MOST_SMEAR = 0.05  # chips that the clocks may drift apart within the head, before it is read anew
MOST_PATHS_ERROR = 0.02
TOO_FAST = (
    "the channel fades within a frame, which the probes before and after it cannot follow: give "
    "the Modulator, the Demodulator and the Equalizer the Link in place of its grid, so that they "
    "follow it by its pilots"
)
_PATHS_TOO_SLOW = (
    "the channel fades within a frame, which `frame.paths` cannot follow. The link's pilots can: "
    "send rows of link.data_cells symbols, and equalize demodulate(link, frame.samples)"
)
_FAULTS = {
    "refused": (
        "a burst has no frame number that passes its CRC: it holds packets, or was sent with "
        "another grid, or the signal is too weak"
    ),
    "cut": "a frame was dropped because its burst did not end where it should: samples were lost",
    "lost": "frames are missing, as their numbers show",
    "restarts": "the frame numbers went back: the transmitter has started again",
}


@dataclass(frozen=True, eq=False)
class ReceivedFrame:
    """A frame of one's own, and how it arrived.

    Attributes:
        number: as the transmitter counted, from 0. A gap is a lost frame.
        cells: the received grid (M*N,), not equalized. The earliest path is at the delay `margin`,
            and the strongest has Doppler 0 and gain 1.
        samples: the same before the demodulator, with the guard: (grid.frame_len,).
        paths: the channel that is left in them, as measured before and after the frame. It is for
            `otfs.equalize`, and has only the delays that the guard covers.
        noise_var: of one cell.
        gain: what was divided out, with the transmitter's amplitude in it. Full scale is 1.
        backoff_db: by how much the frame was sent weaker so as not to be clipped. That has been
            undone, which raised `noise_var` by as much.
        snr_db: in the occupied band, for cells of mean power 1 sent with no backoff.
        frequency_offset_hz: between the radios, plus the strongest path's Doppler shift.
        clock_offset_ppm: by which the receiver's sample clock is faster. It has been undone; 0 if
            the channel changed too fast to tell.
        delay_spread_s, doppler_spread_hz: root mean square, of `paths`.
        level_dbfs: power of the samples before the frame.
        sample_offset: where in the stream the burst began, by the earliest path.
        rx_time: that moment by the radio's clock, as for `otfs.Packet`.
        paths_error: the share of the probes' power that `paths` do not explain. Above 0.02 the
            channel fades too fast for them, and the frame needs pilots of its own.
    """

    number: int
    cells: np.ndarray = field(repr=False)
    samples: np.ndarray = field(repr=False)
    paths: Paths = field(repr=False)
    noise_var: float
    gain: complex
    backoff_db: float
    snr_db: float
    frequency_offset_hz: float
    clock_offset_ppm: float
    delay_spread_s: float
    doppler_spread_hz: float
    level_dbfs: float
    sample_offset: float
    rx_time: Time
    paths_error: float = 0.0


class _Labelled(NamedTuple):
    """A burst whose label passed its CRC."""

    offset: int  # of the reader's samples, in the stream
    label: Label
    reader: MatchedFilter
    sounding: ProbeResponses


def check_margin(link: Link, margin: Any) -> float:
    """The delay bin at which to put the earliest path."""
    return real_number("margin", margin, 0, own_layout(link).reach)


class FrameReceiver:
    """Takes a stream in pieces, and gives its frames in order.

    Args:
        link, margin, sample_rate: as for `otfs.frame_receiver`.
        on_fault: takes the name of a counter that has just risen, a message, and the rise.
        counters: to count into.
    """

    def __init__(
        self,
        link: Link,
        margin: float,
        sample_rate: float | None,
        on_fault: OnFault,
        counters: Counter[str],
    ) -> None:
        layout = self._layout = own_layout(link)
        self.link, self.margin = link, check_margin(link, margin)
        self.sample_rate = check_radio_rate(link, sample_rate)
        self._on_fault, self._counters = on_fault, counters
        self._waveform = make_waveform(link.parts[0], link.grid)
        # Suppression would take a strong cell for a pulse, and a lone subcarrier for a tone.
        self.finder = BurstFinder(link, layout, self.sample_rate, suppress_interference=False)
        self._preamble = preamble_of(layout)
        self._signal_len = SAMPLES_PER_CHIP * (layout.end_at + 2 * HALF_SPAN)
        self._level = LevelWatch(round(self.sample_rate))
        self._last_number: int | None = None
        self._busy_until = -math.inf  # where the last burst ends

    def set_time(self, offset: int, time: Time) -> None:
        """Give the radio's time of a sample that is about to be pushed."""
        self.finder.set_time(offset, time, self._counters, self._on_fault)

    def push(self, samples: np.ndarray) -> list[ReceivedFrame]:
        """Take the next complex64 samples, and return the frames that they complete."""
        frames: list[ReceivedFrame | None] = []
        with np.errstate(all="ignore"):
            for piece in self.finder.push(samples):
                frames += [self._account(burst, self._read(burst)) for burst in piece.bursts]
                frames.append(self._overdue())
        return list(filter(None, frames))

    def close(self) -> list[ReceivedFrame]:
        """For a stream that has ended: count the burst that it cut short."""
        with np.errstate(all="ignore"):
            bursts = self.finder.finish().bursts
            return list(filter(None, (self._account(each, self._read(each)) for each in bursts)))

    def _overdue(self) -> ReceivedFrame | None:
        """The search waits for as long as any plausible offset needs, but no more may come."""
        search, searched = self.finder.search, self.finder.searched
        if not search.unfinished or search.settled + self._signal_len > searched:
            return None
        burst = search.peek()[0]
        labelled = self._read(burst)
        if not labelled or burst.offset + labelled.reader.start + self._signal_len > searched:
            return None
        search.forget(1)
        return self._account(burst, labelled)

    def _read(self, burst: Burst) -> _Labelled | None:
        """By whichever of the plausible offsets gives a label that passes its CRC."""
        layout = self._layout
        others = (self._preamble.realigned(burst.samples, it) for it in burst.other_frequencies)
        for start, _, frequency in chain([burst.alignment] if burst.alignment else [], others):
            reader = MatchedFilter(burst.samples[0], start, frequency)
            reader = dataclasses.replace(
                reader, dc=_dc(reader.raw(layout.quiet_at, layout.quiet_len))
            )
            head = probe_spectra(layout, reader, layout.head_at, layout.heads)
            if label := read_label(layout, head):
                return _Labelled(burst.offset, label, *_sound(layout, reader, head, label))
        return None

    def _account(self, burst: Burst, labelled: _Labelled | None) -> ReceivedFrame | None:
        if labelled is None:  # a user's frame may well hold something like a preamble
            match = burst.offset + self._preamble.kernel.lead_samples
            if burst.trained and match > self._busy_until:
                self._count("refused")
            return None
        number, start = labelled.label.number, labelled.offset + labelled.reader.start
        if self._last_number is not None:
            ahead = (number - self._last_number + NUMBERS // 2) % NUMBERS - NUMBERS // 2
            if not ahead and start < self._busy_until:  # the same burst, by a far echo
                return None
            if ahead > 0:
                number = self._last_number + ahead
                self._count("lost", ahead - 1)
            else:
                self._count("restarts")
        self._last_number, self._busy_until = number, start + self._signal_len
        offset = (start + SAMPLES_PER_CHIP * labelled.sounding.earliest) * self.finder.step
        rx_time, place = self.finder.clock.locate(offset)
        if place.cut or not labelled.sounding.is_whole:
            self._count("cut")
            self._counters["lost"] += 1
            return None
        self._counters["frames"] += 1
        return self._frame(labelled, number=number, sample_offset=offset, rx_time=rx_time)

    def _frame(self, labelled: _Labelled, **place: Any) -> ReceivedFrame:
        layout, rate = self._layout, self.link.chip_rate
        _, label, reader, sounding = labelled
        first_delay = sounding.earliest - self.margin
        samples, scale = _frame_samples(layout, labelled, first_delay)
        noise = float(np.mean(abs(reader.read(layout.quiet_at, layout.quiet_len)) ** 2))
        taps = min(self.link.grid.guard_len + 1, self.link.grid.delay_span, layout.reach + 1)
        paths, paths_error = sounding.paths(first_delay, taps, layout.frame_at)
        chip_len = reader.chip_len * (1 + sounding.clock_offset)
        return ReceivedFrame(
            cells=self._waveform.demodulate(samples[None])[0],
            samples=samples,
            paths=FramePaths(paths, self._waveform),
            paths_error=paths_error,
            noise_var=noise * scale**2,
            gain=sounding.gain / math.sqrt(SAMPLES_PER_CHIP),
            backoff_db=label.backoff_db,
            snr_db=float(10 * np.log10(np.clip(np.divide(sounding.power, noise), 1e-10, 1e10))),
            frequency_offset_hz=(reader.frequency + sounding.frequency) * rate,
            clock_offset_ppm=1e6 * (chip_len / SAMPLES_PER_CHIP - 1),
            delay_spread_s=_spread(paths, paths.delays) / rate,
            doppler_spread_hz=_spread(paths, paths.dopplers) * rate,
            level_dbfs=self._judge_level(reader).dbfs,
            **place,
        )

    def _judge_level(self, reader: MatchedFilter) -> Level:
        head = reader.raw(self._layout.head_at, self._layout.heads * self._layout.probe_step)
        level = level_of(head)
        self._level.watch_frame(level, head.size)
        if (verdict := self._level.verdict()) in ADVICE:
            self._counters[verdict] += 1
            self._on_fault(verdict, ADVICE[verdict], 1)
        return level

    def _count(self, fault: str, rise: int = 1) -> None:
        if rise:
            self._counters[fault] += rise
            self._on_fault(fault, _FAULTS[fault], rise)


def _dc(quiet: np.ndarray) -> complex:
    """The mean of a silence, shrunk as far as its noise could explain it."""
    mean = complex(quiet.mean())
    return mean * max(0.0, 1 - float(quiet.var()) / quiet.size / (abs(mean) ** 2 + 1e-60))


def _sound(
    layout: OwnLayout, reader: MatchedFilter, head: np.ndarray, label: Label
) -> tuple[MatchedFilter, ProbeResponses]:
    """What the probes show, and the reader beside whose timing and frequency that holds."""

    def measure(reader: MatchedFilter, head: np.ndarray) -> ProbeResponses:
        tail = probe_spectra(layout, reader, layout.tail_at, layout.tails)
        return ProbeResponses(
            layout, np.nan_to_num(np.concatenate([head, tail]), False, 0, 0, 0), label
        )

    sounding = measure(reader, head)
    if abs(sounding.clock_offset) * layout.heads * layout.probe_step > _MOST_SMEAR:
        reader = dataclasses.replace(reader, chip_len=reader.chip_len * (1 + sounding.clock_offset))
        sounding = measure(reader, probe_spectra(layout, reader, layout.head_at, layout.heads))
    return reader, sounding


def _frame_samples(
    layout: OwnLayout, labelled: _Labelled, first_delay: float
) -> tuple[np.ndarray, float]:
    """The frame's chips, free of all that the probes measured, and by how much they were scaled."""
    _, label, reader, sounding = labelled
    drift = sounding.clock_offset * (layout.frame_at - sounding.head_time)
    reader = dataclasses.replace(reader, frequency=reader.frequency + sounding.frequency)
    samples = reader.read(
        layout.frame_at + first_delay + drift,
        layout.frame_grid.frame_len,
        1 + sounding.clock_offset,
    )
    samples *= np.complex64(
        np.exp(2j * np.pi * sounding.frequency * sounding.head_time) / sounding.gain
    )
    backoff = 10 ** (label.backoff_db / 20)
    samples *= np.float32(backoff)
    return samples, backoff / abs(sounding.gain)


def _spread(paths: Paths, values: np.ndarray) -> float:
    powers = abs(paths.gains) ** 2 + 1e-30
    mean = np.average(values, weights=powers)
    return math.sqrt(np.average((values - mean) ** 2, weights=powers))


def receive_frames(
    link: Link, samples: ArrayLike, margin: float = 0, *, sample_rate: float | None = None
) -> list[ReceivedFrame]:
    """Find the frames that `otfs.transmit_frames` sent, in an array of samples.

    Args:
        link: an `otfs.Link`, equal to the transmitter's.
        samples: complex (T,), from one antenna.
        margin: the delay bin at which to put the earliest path.
        sample_rate: of the samples in hertz, if it is not `link.sample_rate`.

    Returns:
        An `otfs.ReceivedFrame` for each, in order. Frames that are lost leave a gap in the numbers,
        and a warning in the log.
    """
    samples, faults, counters = as_received("samples", samples), {}, Counter[str]()

    def note(counter: str, message: str, _: int) -> None:
        faults[counter] = message

    receiver = FrameReceiver(link, margin, sample_rate, note, counters)
    frames = receiver.push(samples) + receiver.close()
    if too_fast := sum(frame.paths_error > MOST_PATHS_ERROR for frame in frames):
        faults["too_fast"], counters["too_fast"] = _PATHS_TOO_SLOW, too_fast
    for name, message in faults.items():
        logging.getLogger("gnuradio.otfs").warning(
            "OTFS receive_frames: %s (%s: %d)", message, name, counters[name]
        )
    return frames
