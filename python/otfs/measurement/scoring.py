# SPDX-License-Identifier: GPL-3.0-or-later
"""Comparing each frame that was heard with the one that was sent, for every receiver of a plan."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP
from ..experiment.counts import Score
from ..experiment.points import Point
from ..experiment.trial import decoder_of, missed, scored
from ..link.framing import Frame, data_block, data_code, encode_frames
from ..link.layout import Layout
from ..link.transmit import shape_bursts
from ..reception.batch import FrameBatch, FrameResult
from ..reception.bursts import decode_bursts
from ..reception.decoder import FrameDecoder
from ..sync.preamble import Burst
from ..sync.search import find_bursts
from .known_channel import fit_channel
from .means import decibels
from .placing import OVERRUN
from .plan import MAX_LINKS, Plan, PlannedFrame
from .tracker import MISSED, CapturedFrames, jitter_of

MEASURES = (
    *("evm", "snr_db", "papr_db", "frequency_offset_hz"),
    *("delay_spread_s", "doppler_spread_hz", "level_dbfs"),
)
TOO_FEW_ANTENNAS = "too_few_antennas"  # the radio has fewer than the point: set apart


class Detail(NamedTuple):
    """The arrays of a frame that was found."""

    layout: Layout
    decoder: FrameDecoder
    heard: FrameResult  # as the link's receiver had it
    counted: FrameResult  # the same, or with the header or the channel that it lacked
    sent: np.ndarray  # (streams, M*N)


class MeasuredFrame(NamedTuple):
    """What one receiver made of one frame."""

    point: Point
    gain_db: float | None
    number: int
    fate: str  # "ok", "crc", "header", "missed", or why it is set apart
    offset: float = math.nan  # in the stream
    score: Score | None = None  # of the payload; None if it is set apart
    raw: Score | None = None  # of the bits on the air, before decoding; None unless it was found
    measures: dict[str, float] | None = None
    detail: Detail | None = None
    antenna_snrs_db: tuple[float, ...] = ()  # of each antenna of the point, if it was found

    def antenna_fields(self, antennas: int) -> dict[str, float]:
        """The SNR of each, in a plan with several; NaN for those that gave none."""
        snrs = (*self.antenna_snrs_db, *[math.nan] * antennas)
        return dict(zip(antenna_keys(antennas), snrs, strict=False))


def antenna_keys(antennas: int) -> list[str]:
    """The names of each antenna's SNR, in a plan with several."""
    return [f"measured_snr_db_{antenna}" for antenna in range(antennas) if antennas > 1]


class _Truth(NamedTuple):
    frame: Frame
    bits: np.ndarray
    symbols: np.ndarray
    cells: np.ndarray  # (1, streams, M*N)
    papr_db: float


def score_captured(
    plan: Plan, channels: int, samples: np.ndarray, captured: CapturedFrames
) -> Iterator[list[MeasuredFrame]]:
    """For each frame in turn, the result of each of its receivers.

    A point with n antennas has the first n of the radio's `channels`, even to find its frames.
    """
    found: dict[tuple[int, ...], list[Burst]] = {}

    def result(
        point: Point, sent: PlannedFrame, place: float | str, truth: Callable[[], _Truth]
    ) -> MeasuredFrame:
        if point.antennas > channels:
            return _unfound(plan, point, sent, TOO_FEW_ANTENNAS, math.nan)
        if isinstance(place, str):
            return _unfound(plan, point, sent, place, math.nan)
        layout = plan.layout_of(sent.signal)
        shape = layout.body_len, layout.silence, layout.clean_taps, *point.shape
        if shape not in found:
            found[shape] = find_bursts(layout, samples[: point.antennas])
        burst = _burst_at(found[shape], place - captured.offset, jitter_of(layout))
        if burst is None:
            return _unfound(plan, point, sent, MISSED, place)
        with np.errstate(all="ignore"):
            return _score(plan, point, sent, truth(), burst, place)

    for sent, place in zip(captured.frames, captured.places, strict=True):
        truth = functools.cache(functools.partial(_truth, plan, sent))
        yield [result(point, sent, place, truth) for point in plan.receivers(sent.signal, channels)]


def _burst_at(bursts: list[Burst], place: float, jitter: float) -> Burst | None:
    near = (b for b in bursts if b.alignment and abs(b.offset + b.alignment.start - place) < jitter)
    return max(near, key=lambda burst: burst.trained, default=None)


def _truth(plan: Plan, sent: PlannedFrame) -> _Truth:
    layout, frame = plan.layout_of(sent.signal), plan.frame_of(sent)
    bits = data_code(layout, frame.header.mcs).encode(data_block(layout, frame))
    symbols = encode_frames(layout, [frame])
    cells = layout.to_grid(symbols)
    burst = shape_bursts(layout, layout.waveform.modulate(cells), 0.01)
    start = SAMPLES_PER_CHIP * (HALF_SPAN + layout.preamble.size + layout.lead)
    power = abs(burst[..., start : start + SAMPLES_PER_CHIP * layout.grid.frame_len]) ** 2
    papr_db = decibels(np.mean(power.max(axis=-1) / power.mean(axis=-1)))
    cells = cells.reshape(1, layout.streams, -1)
    return _Truth(frame, bits, symbols[0, layout.header_len :], cells, papr_db)


def _unfound(
    plan: Plan, point: Point, sent: PlannedFrame, fate: str, place: float
) -> MeasuredFrame:
    score = missed(plan.frame_of(sent)) if fate == MISSED else None
    return MeasuredFrame(point, sent.gain_db, sent.number, fate, place, score)


@functools.lru_cache(maxsize=16 * MAX_LINKS)
def _decoder(plan: Plan, layout: Layout, point: Point) -> FrameDecoder:
    return decoder_of(plan.settings, point, layout)


def _score(
    plan: Plan, point: Point, sent: PlannedFrame, truth: _Truth, burst: Burst, place: float
) -> MeasuredFrame:
    layout, receiver = plan.layout_of(sent.signal), point._replace(speed_kmh=0.0, snr_db=0.0)
    decoder = finder = _decoder(plan, layout, receiver)
    if point.csi == "ideal":  # the pilots still synchronize the frame
        finder = _decoder(plan, layout, receiver._replace(detector="mmse", csi="estimated"))
    result = heard = decode_bursts(finder, [burst])[0]
    if point.csi == "ideal":
        cells = heard.batch.received
        [result] = decoder.decode(FrameBatch(cells, fit_channel(layout, cells, truth.cells)))
    if result.header is None and not burst.trained:
        return _unfound(plan, point, sent, MISSED, place)
    if result.header not in (None, truth.frame.header):  # whole frames have gone, unnoticed
        return _unfound(plan, point, sent, OVERRUN, place)
    score, counted = scored(decoder, truth.frame, result)
    soft, mcs = counted.decisions.soft, truth.frame.header.mcs
    wrong = int(np.count_nonzero((soft.llrs(mcs, 0) < 0) != truth.bits))
    measures = heard.measures(plan.link.chip_rate) | {"papr_db": truth.papr_db}
    measures["evm"] = math.sqrt(np.mean(abs(soft.symbols[0] - truth.symbols) ** 2))
    each = heard.antenna_measures() or {"snr_db_0": measures["snr_db"]}
    return MeasuredFrame(
        point,
        sent.gain_db,
        sent.number,
        "header" if result.header is None else "crc" if score.lost else "ok",
        place,
        score,
        Score(wrong > 0, False, truth.bits.size, wrong, 0),
        {name: float(measures[name]) for name in MEASURES},
        Detail(layout, finder, heard, counted, truth.cells[0]),
        tuple(each[f"snr_db_{antenna}"] for antenna in range(point.antennas)),
    )
