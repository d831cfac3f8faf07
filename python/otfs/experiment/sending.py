# SPDX-License-Identifier: GPL-3.0-or-later
"""A point's frames on their way to the receiver, as far as the SNR does not matter."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..channels.matrix import PathMatrix
from ..channels.model import complex_noise
from ..channels.paths import SteadyPaths
from ..coding.constellation import map_bits
from ..coding.mcs import Mcs
from ..common.arrays import scaled
from ..link.framing import SEQUENCES, Frame, Header, encode_frames, payload_capacity
from ..link.layout import FrameLayout
from .points import Point
from .propagation import Draws, through_channel
from .settings import Settings

_MOST_KEPT_CELLS = 2**17
_DRAWN_NOISE_VAR = 2  # which `complex_noise` leaves unscaled


class Faded(NamedTuple):
    """F frames after their channels, and the noise that they will meet."""

    contents: Any  # a `Frame` for each, or their bits
    bodies: np.ndarray  # (F, antennas, body_len)
    noise: np.ndarray  # of that shape
    paths: list[SteadyPaths]

    def heard(self, noise_var: float) -> np.ndarray:
        """The bodies with noise, as a new array."""
        heard = scaled(self.noise, np.float32(np.sqrt(noise_var / _DRAWN_NOISE_VAR)))
        heard += self.bodies
        return heard


def numbered_frame(layout: FrameLayout, mcs: Mcs, number: int, draws: Draws) -> Frame:
    """A frame that is full of random bytes."""
    payload = draws.payload.bytes(payload_capacity(layout, mcs))
    return Frame(Header(mcs, len(payload), number % SEQUENCES, version=layout.version), payload)


class PointSender:
    """Sends the frames `numbers` of a point, in any pieces.

    The points of a curve take turns with the same frames, channels and noise. So each process keeps
    those of its last sender, for the next point that differs only in its SNR or its receiver.
    """

    _last: "PointSender | None" = None

    def __init__(
        self, settings: Settings, point: Point, layout: FrameLayout, numbers: range
    ) -> None:
        self._settings, self._point, self._layout = settings, point, layout
        self._mcs, last = Mcs.parse(point.mcs), PointSender._last
        self._kind = numbers, point.mcs, point.speed_kmh, point.shape, layout, settings
        is_alike = last is not None and last._point != point and last._kind == self._kind
        self._kept: dict[range, Faded] = last._kept if last and is_alike else {}
        PointSender._last = self if len(numbers) * layout.grid.cells <= _MOST_KEPT_CELLS else None

    def bits(self, numbers: range) -> Faded:
        """Frames with uncoded bits in every data cell."""
        return self._once(numbers, self._bare)

    def packets(self, numbers: range) -> Faded:
        """Frames of the packet link."""
        return self._once(numbers, functools.partial(self._packets, numbers))

    def _once(self, numbers: range, send: Callable[[list[Draws]], Faded]) -> Faded:
        if numbers not in self._kept:
            self._kept[numbers] = send([Draws.of(self._settings.seed, n) for n in numbers])
        return self._kept[numbers]

    def _bare(self, draws: list[Draws]) -> Faded:
        bits = np.concatenate([self._bits(each) for each in draws])
        return self._fade(bits, map_bits(self._mcs.modulation, bits), draws)

    def _packets(self, numbers: range, draws: list[Draws]) -> Faded:
        frames = [
            numbered_frame(self._layout, self._mcs, number, each)
            for number, each in zip(numbers, draws, strict=True)
        ]
        return self._fade(frames, encode_frames(self._layout, frames), draws)

    def _fade(self, contents: Any, symbols: np.ndarray, draws: list[Draws]) -> Faded:
        layout, paths = self._layout, [self._paths(each) for each in draws]
        shape = self._point.antennas, layout.body_len
        bodies, noise = np.empty((2, len(draws), *shape), np.complex64)
        for i, (body, each) in enumerate(zip(self._bodies(symbols), draws, strict=True)):
            before = body[:, :0]  # earlier frames, as far as their echoes reach this one
            while paths[i].length - 1 > max(layout.grid.guard_len, before.shape[-1]):
                [earlier] = self._bodies(map_bits(self._mcs.modulation, self._bits(each)))
                before = np.concatenate([earlier, before], axis=-1)
            bodies[i] = through_channel(layout, body, paths[i], before)
            noise[i] = complex_noise(each.noise, shape, _DRAWN_NOISE_VAR)
        return Faded(contents, bodies, noise, paths)

    def _bits(self, draws: Draws) -> np.ndarray:
        count = self._layout.cells.size * self._mcs.bits_per_symbol
        return draws.payload.integers(0, 2, (1, count), np.uint8)

    def _paths(self, draws: Draws) -> SteadyPaths:
        point = self._point
        paths = self._settings.draw_paths(point.speed_kmh, draws.channel, point.shape)
        if point.streams > 1:  # which share the power
            return PathMatrix(paths.gains / point.streams**0.5, paths.delays, paths.dopplers)
        return paths

    def _bodies(self, symbols: np.ndarray) -> np.ndarray:
        layout = self._layout
        bodies = layout.to_body(layout.waveform.modulate(layout.to_grid(symbols)))
        return bodies.reshape(len(symbols), layout.streams, -1)
