# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's chain of stages for a batch of bursts, and what it reports of a frame."""

import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..coding.mcs import Mcs
from ..common.parts import Part
from ..estimators.base import Quality
from ..link.framing import Frame, Header
from ..link.layout import Layout
from ..link.settings import DEFAULT_AMPLITUDE, Link
from ..link.transmit import make_bursts
from ..sync.search import Search
from ..sync.synchronize import Arrival, Attempt, Burst, synchronizer_of
from .decoder import FirstPass, FrameDecoder, Outcome
from .readings import Reading, best_reading, read_frames


class Reception(NamedTuple):
    """All that is known of a burst that was real."""

    arrival: Arrival
    quality: Quality
    snapshots: np.ndarray  # of the channel: (N + 1, taps), or (antennas, N + 1, taps)
    outcome: Outcome
    attempt: Attempt  # that gave it
    first: FirstPass

    @property
    def antenna_snrs(self) -> list[float]:
        """Of each antenna alone, if there are several."""
        snrs = self.first.channel.antenna_snrs
        return [] if snrs is None else snrs[self.first.row].tolist()


@functools.lru_cache(maxsize=16)
def prepare(layout: Layout, estimator: Part | None) -> None:
    """Make the tables and plans now, so that the first frames do not wait for them."""
    header = Header(Mcs.parse("qpsk-uncoded"), 0, 0, version=layout.version)
    with warnings.catch_warnings():  # of strong pilots, which is for a transmitter to say
        warnings.simplefilter("ignore", RuntimeWarning)
        burst = make_bursts(layout, [Frame(header, b"")], DEFAULT_AMPLITUDE)
    receive_bursts(
        FrameDecoder(layout, estimator=estimator),
        Search(layout, antennas=layout.streams).push(burst),
    )


def receive_bursts(decoder: FrameDecoder, bursts: Sequence[Burst]) -> list[Reception | None]:
    """Synchronize, estimate, demodulate and decode. A false match gives None."""
    synchronizer = synchronizer_of(decoder.layout)
    receptions: list[Reception | None] = [None] * len(bursts)
    real = [i for i, burst in enumerate(bursts) if burst.alignment]
    with np.errstate(all="ignore"):  # samples that are not finite spoil their own frame
        attempts = synchronizer.first_attempts([bursts[i] for i in real])
        finished = _finished(decoder, read_frames(decoder, attempts))
        for i, (reading, outcome) in zip(real, finished, strict=True):
            if outcome.header or bursts[i].trained:
                receptions[i] = Reception(
                    reading.arrival,
                    reading.quality,
                    reading.snapshots,
                    outcome,
                    reading.attempt,
                    reading.first,
                )
    return receptions


def _finished(decoder: FrameDecoder, readings: list[Reading]) -> list[tuple[Reading, Outcome]]:
    """Give frames that failed their rounds and their other readings, the likelier cure first."""
    finished = [(reading, reading.first.outcome) for reading in readings]
    failed = [i for i, (_, outcome) in enumerate(finished) if outcome.payload is None]
    noisy = [i for i in failed if _has_plain_noise(readings[i])]
    tried = dict(zip(noisy, decoder.finish([readings[i].first for i in noisy]), strict=True))
    for i in failed:
        best, outcome = readings[i], tried.get(i)
        if outcome is None or outcome.payload is None:
            best = best_reading(decoder, best)
        if outcome is None or best is not readings[i]:
            [outcome] = decoder.finish([best.first])
        finished[i] = best, outcome
    return finished


def _has_plain_noise(reading: Reading) -> bool:
    soft = reading.first.soft
    return soft is not None and not (soft.excess or reading.arrival.interference)


@dataclass(frozen=True)
class Packet:
    """A packet that passed its CRC, and how its last frame arrived.

    Attributes:
        data: the bytes that were sent.
        mcs: the modulation and code rate, such as "qpsk-1/2".
        sequence: the frame's number, from 0 to 65535.
        snr_db: in the occupied band, during this frame. Distortion, and what interference leaves
            behind, count as noise.
        frequency_offset_hz: between the radios, plus the mean Doppler shift.
        delay_spread_s, doppler_spread_hz: root mean square. The pulse's own width is included.
        evm: root-mean-square error of the equalized symbols, as a share of their size. It is higher
            than it need be for a frame that passed on the first, coarse equalization.
        level_dbfs: power of the samples, in decibels over full scale.
        sample_offset: where in the stream the frame's burst began, by the strongest path.
        rx_time: that moment by the radio's clock, as whole and fractional seconds. Without an
            `rx_time` tag the stream starts at zero.
    """

    data: bytes
    mcs: str
    sequence: int
    snr_db: float
    frequency_offset_hz: float
    delay_spread_s: float
    doppler_spread_hz: float
    evm: float
    level_dbfs: float
    sample_offset: float
    rx_time: tuple[int, float]


def arrival_measures(link: Link, arrival: Arrival) -> dict[str, float]:
    """The fields of `Packet` that the synchronizer measures."""
    return {
        "frequency_offset_hz": arrival.frequency * link.chip_rate,
        "level_dbfs": arrival.level.dbfs,
        "sample_offset": arrival.offset,
    }


def quality_measures(link: Link, quality: Quality) -> dict[str, float]:
    """The fields of `Packet` that the channel estimator measures."""
    return {
        "snr_db": 10 * math.log10(max(quality.snr, 1e-10)),
        "delay_spread_s": quality.delay_spread / link.chip_rate,
        "doppler_spread_hz": quality.doppler_spread * link.chip_rate,
    }


def antenna_measures(reception: Reception) -> dict[str, float]:
    """The level, noise and SNR of each antenna, counted from 0, if there are several."""
    measures = {}
    for i, (level, snr) in enumerate(
        zip(reception.arrival.antenna_levels, reception.antenna_snrs, strict=False)
    ):
        measures[f"level_dbfs_{i}"] = level.dbfs
        measures[f"noise_dbfs_{i}"] = level.dbfs - 10 * math.log10(1 + snr)
        measures[f"snr_db_{i}"] = 10 * math.log10(max(snr, 1e-10))
    return measures
