# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames on their way through the recipe. A batch is arrays, and a frame is one row of them."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..csi.state import ChannelState
from ..link.framing import Header
from ..sync.body import Bodies, SyncHypothesis
from ..sync.level import Level
from .soft_symbols import SoftSymbols


@dataclass(frozen=True)
class FrameBatch:
    """F demodulated frames, and what is known of how they came."""

    received: np.ndarray  # (F, antennas, M*N), combined as `channel` expects
    channel: ChannelState
    snapshots: Any = None  # these two as in an `Estimation`, if the channel was estimated
    quality: Any = None
    bodies: Any = None  # `Bodies`, if they came as bursts

    @functools.cached_property
    def figures(self) -> list[tuple[float, ...]]:
        """For each burst: the three figures of its `quality`, its frequency and its offset."""
        columns = *self.quality[:3], self.bodies.frequencies, self.bodies.offsets
        return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass
class Decisions:
    """What the detector and the decoder have made of F frames."""

    estimates: np.ndarray  # (F, streams, M*N), before any rounds
    soft: SoftSymbols  # likewise
    is_shared: bool  # whether all cells of a stream have one variance
    headers: list[Header | ValueError]  # or why there is none
    blocks: list[np.ndarray | None]  # as `data_block` gives them, right or wrong
    payloads: list[bytes | None]  # None unless the CRC holds
    decoded_llrs: list[np.ndarray | None]  # of frames that may need rounds
    rounds: list[int]  # beyond the first pass

    @classmethod
    def undecoded(
        cls, estimates: np.ndarray, soft: SoftSymbols, is_shared: bool, headers: list[Any]
    ) -> "Decisions":
        """Before any data is decoded."""
        nothing: list[Any] = [None] * len(headers)
        results = [*nothing], [*nothing], [*nothing], [0] * len(headers)
        return cls(estimates, soft, is_shared, headers, *results)

    def put(self, rows: list[int], other: "Decisions") -> None:
        """Take another pass over some frames in place of theirs."""
        soft = other.soft
        self.soft.put(rows, soft.symbols, soft.variance)
        self.estimates[rows] = other.estimates
        self.soft.evm[rows], self.soft.excess[rows] = soft.evm, soft.excess
        for name in ("headers", "blocks", "payloads", "decoded_llrs"):
            for row, value in zip(rows, getattr(other, name), strict=True):
                getattr(self, name)[row] = value


class FrameResult(NamedTuple):
    """All that is known of one frame: its `row` of a batch."""

    batch: FrameBatch
    decisions: Decisions
    row: int

    @property
    def header(self) -> Header | None:
        header = self.decisions.headers[self.row]
        return header if isinstance(header, Header) else None

    @property
    def header_fault(self) -> ValueError | None:
        header = self.decisions.headers[self.row]
        return header if isinstance(header, ValueError) else None

    @property
    def payload(self) -> bytes | None:
        return self.decisions.payloads[self.row]

    @property
    def block(self) -> np.ndarray | None:
        return self.decisions.blocks[self.row]

    @property
    def rounds(self) -> int:
        return self.decisions.rounds[self.row]

    @property
    def evm(self) -> float:
        return self.decisions.soft.evm.item(self.row)

    @property
    def channel(self) -> ChannelState:
        return self.batch.channel[self.row : self.row + 1]

    @property
    def snapshots(self) -> np.ndarray:
        """(antennas, N + 1, taps)."""
        return self.batch.snapshots[self.row]

    @property
    def antenna_snrs(self) -> list[float]:
        return self.batch.quality.antenna_snrs[self.row].tolist()

    @property
    def bodies(self) -> Bodies:
        return self.batch.bodies

    @property
    def hypothesis(self) -> SyncHypothesis:
        return self.batch.bodies.hypotheses[self.row]

    @property
    def level(self) -> Level:
        return self.batch.bodies.loudest[self.row]

    @property
    def offset(self) -> float:
        """Where in the stream its burst began."""
        return self.batch.figures[self.row][4]

    @property
    def snr(self) -> float:
        """The pilots repeat, so whatever distorts them passes for channel. The data shows it."""
        snr, found = self.batch.figures[self.row][0], self.hypothesis.interference
        extra = self.decisions.soft.excess.item(self.row) + (found.lost_share if found else 0)
        return snr / (1 + snr * extra)

    def measures(self, chip_rate: float) -> dict[str, float]:
        """The fields of `Packet` that are measured."""
        _, delay_spread, doppler_spread, frequency, offset = self.batch.figures[self.row]
        measures = quality_measures(chip_rate, self.snr, delay_spread, doppler_spread)
        measures["evm"] = self.evm
        return measures | burst_measures(chip_rate, frequency, self.level, offset)

    def antenna_measures(self) -> dict[str, float]:
        """The level, noise and SNR of each antenna, counted from 0, if there are several."""
        measures, levels = {}, self.bodies.antenna_levels(self.row)
        for i, (level, snr) in enumerate(zip(levels, self.antenna_snrs, strict=True)):
            measures[f"level_dbfs_{i}"] = level.dbfs
            measures[f"noise_dbfs_{i}"] = level.dbfs - 10 * math.log10(1 + snr)
            measures[f"snr_db_{i}"] = 10 * math.log10(max(snr, 1e-10))
        return measures if len(levels) > 1 else {}


def burst_measures(
    chip_rate: float, frequency: float, level: Level, offset: float
) -> dict[str, float]:
    """The fields of `Packet` that synchronization gives."""
    hertz = frequency * chip_rate
    return {"frequency_offset_hz": hertz, "level_dbfs": level.dbfs, "sample_offset": offset}


def quality_measures(
    chip_rate: float, snr: float, delay_spread: float, doppler_spread: float
) -> dict[str, float]:
    """Those that the channel estimator gives."""
    return {
        "snr_db": 10 * math.log10(max(snr, 1e-10)),
        "delay_spread_s": delay_spread / chip_rate,
        "doppler_spread_hz": doppler_spread * chip_rate,
    }
