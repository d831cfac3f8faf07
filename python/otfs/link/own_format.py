# SPDX-License-Identifier: GPL-3.0-or-later
"""The burst around a frame whose cells are all the user's. docs/own-frames.md specifies it."""

import functools
import math
import struct
from typing import NamedTuple

import numpy as np

from ..coding.code import ChannelCode
from ..coding.constellation import map_bits
from ..dsp.grid import GUARDS, Grid
from ..dsp.pulse import HALF_SPAN
from .framing import crc32, scramble
from .layout import BurstLayout
from .settings import Link, check_link

VERSION = 1
NUMBERS = 2**48
BACKOFF_STEP_DB = 0.25
LABEL_SYMBOLS = 256
LABEL_CODE = ChannelCode(12, 2 * LABEL_SYMBOLS, 2)
CLOCK_TOLERANCE = 1e-4  # by which the two radios' sample clocks may differ
LEAST_REACH, MOST_REACH = 24, 1024


class Label(NamedTuple):
    """What a burst says about its frame."""

    number: int
    backoff_steps: int  # by which the frame was scaled down, so as not to be clipped

    @property
    def backoff_db(self) -> float:
        """The backoff in decibels."""
        return self.backoff_steps * BACKOFF_STEP_DB

    def pack(self, grid: Grid) -> bytes:
        """Version 4 bits, backoff 12, number 48, and a CRC-32 that covers the grid too."""
        fields = struct.pack(">Q", VERSION << 60 | self.backoff_steps << 48 | self.number % NUMBERS)
        shape = grid.delay_bins, grid.doppler_bins, grid.guard_len, GUARDS.index(grid.guard)
        return fields + crc32(fields, struct.pack(">4I", *shape))

    @classmethod
    def unpack(cls, data: bytes, grid: Grid) -> "Label | None":
        """Undo `pack`; None if the version or the CRC is wrong."""
        fields = int.from_bytes(data[:8], "big")
        label = cls(fields % NUMBERS, fields >> 48 & 0xFFF)
        return label if label.pack(grid) == data else None


class OwnLayout(BurstLayout):
    """After the preamble: head probes, quiet, the frame, a gap, tail probes.

    A probe is an OFDM symbol of known cells, which measures the channel. Lengths are in chips, and
    places count from the burst's first chip. `grid` is that of the head probes, since they and not
    the frame are what the synchronizer may know of.

    Args:
        frame_grid: of the user's frames.

    Attributes:
        reach: the longest delay between two paths that is measured.
        probe_len, probe_guard: a probe has that cyclic extension on each side.
        cells: (probes, probe_len), before the label multiplies every other one in the head.
    """

    def __init__(self, frame_grid: Grid) -> None:
        self.frame_grid, frame_len = frame_grid, frame_grid.frame_len
        self.taps = self.reach = min(max(frame_grid.guard_len, LEAST_REACH), MOST_REACH)
        drift = int(frame_len * CLOCK_TOLERANCE)
        guard = self.probe_guard = 8 * math.ceil((self.reach + HALF_SPAN + drift) / 8)
        self.probe_len, self.probe_step = 4 * guard, 6 * guard
        # So long that the head leaves no doubt how often the phase turns on its way to the tail.
        self.heads = 4
        while (self.heads * self.probe_step) ** 3 < 16 * frame_len**2:
            self.heads += 1
        self.tails = self.heads // 4
        self.quiet_len = max(96, frame_len // 32)
        head_len, tail_len = self.heads * self.probe_step, self.tails * self.probe_step
        before = head_len + guard + self.quiet_len + guard
        body_len = before + frame_len + 2 * HALF_SPAN + tail_len
        super().__init__(Grid(self.probe_len, self.heads, 0), body_len, self.reach, self.reach, 0)
        self.head_at = self.preamble.size
        self.quiet_at, self.frame_at = self.head_at + head_len + guard, self.head_at + before
        self.end_at = self.head_at + body_len
        self.tail_at = self.end_at - tail_len
        noise = scramble(np.zeros((self.heads + self.tails) * guard, np.uint8), 0)
        self.cells = map_bits("qpsk", np.unpackbits(noise)).reshape(-1, self.probe_len)

    def probe_cells(self, label: Label) -> np.ndarray:
        """The cells of all probes, with the label repeated over the head's odd subcarriers."""
        packed = np.frombuffer(label.pack(self.frame_grid), np.uint8)
        cells = self.cells.copy()
        odd = cells[: self.heads, 1::2]
        odd *= np.resize(map_bits("qpsk", LABEL_CODE.encode(packed)), odd.shape)
        return cells


def own_layout(link: Link) -> OwnLayout:
    """The layout of a link's own frames."""
    if check_link(link).streams != 1:
        raise ValueError(f"frames of one's own need a link of 1 stream, not {link.streams}")
    return _layout_of(link.grid)


_layout_of = functools.lru_cache(maxsize=16)(OwnLayout)
