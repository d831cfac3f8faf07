"""Frames through the link, at the chip rate and with perfect synchronization."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import _kernels
from ..channels.model import Channel
from ..channels.paths import Paths
from ..channels.state import ChannelState
from ..coding.mcs import Mcs
from ..dsp.modem import demodulate, from_symbols, to_symbols
from ..dsp.windows import invertible_weights
from ..link.framing import SEQUENCES, Frame, Header, encode_frames, payload_capacity, scramble
from ..link.layout import FrameLayout
from ..reception.decoder import FrameDecoder
from .counts import Score
from .settings import Point, Settings


class Draws(NamedTuple):
    """The random sources of a frame. They depend on the seed and the frame's number alone, so
    every point meets the same channels and noise, on whichever worker it runs."""

    channel: np.random.Generator
    payload: np.random.Generator
    noise: np.random.Generator

    @classmethod
    def of(cls, seed: int, number: int) -> "Draws":
        return cls(*(np.random.default_rng([seed, number, source]) for source in range(3)))


def score_frames(settings: Settings, point: Point, numbers: range, version: str) -> list[Score]:
    """Simulate some frames of a point, for a sweep that the given version of gr-otfs leads."""
    if version != _kernels.version:
        raise ValueError(f"a worker has gr-otfs {_kernels.version}: install {version} on them all")
    decoder = FrameDecoder(
        dataclasses.replace(settings.link, waveform=point.waveform).layout,
        point.detector,
        settings.turbo_rounds,
        channel_is_known=point.csi == "ideal",
        max_gain_db=settings.max_gain_db,
    )
    with _thread_pools().limit(limits=1):
        return [_score(settings, point, decoder, number) for number in numbers]


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def through_channel(
    layout: FrameLayout, body: np.ndarray, paths: Paths, noise_var: float, rng: np.random.Generator
) -> np.ndarray:
    """A body as received. The paths have t = 0 at the first sample of the frame within it."""
    return Channel(paths.advanced(-layout.lead), noise_var, rng)(body[0])[None]


def _demodulated(layout: FrameLayout, body: np.ndarray, window: str) -> np.ndarray:
    """The cells that a detector is given: it first undoes any window of the demodulator."""
    if window == "rect":
        return layout.pilots.cells_of(body)
    grid = layout.grid
    symbols = to_symbols(grid, demodulate(grid, layout.frames_of(body), window))
    return from_symbols(grid, symbols / invertible_weights(window, grid.doppler_bins)[:, None])


def _score(settings: Settings, point: Point, decoder: FrameDecoder, number: int) -> Score:
    layout, mcs, draws = decoder.layout, Mcs.parse(point.mcs), Draws.of(settings.seed, number)
    payload = draws.payload.bytes(payload_capacity(layout, mcs))
    header = Header(mcs, len(payload), number % SEQUENCES, version=layout.version)
    paths = settings.draw_paths(point.speed_kmh, draws.channel)
    noise_var = 10 ** (-point.snr_db / 10)

    cells = layout.to_grid(encode_frames(layout, [Frame(header, payload)]))
    body = layout.to_body(layout.waveform.modulate(cells))
    body = through_channel(layout, body, paths, noise_var, draws.noise)[:, None]
    if point.csi == "ideal":
        channel = ChannelState.from_paths(layout.waveform, paths, noise_var)
    else:
        channel = decoder.estimate(body, layout.pilots).channel
    received = _demodulated(layout, body, point.window)
    [outcome] = decoder(received, channel)

    header_lost = outcome.header != header
    if header_lost:  # and so is the frame; but its bits are still counted
        [outcome] = decoder(received, channel, [header])
    assert outcome.block is not None
    decoded = scramble(outcome.block, header.sequence)[: len(payload)]
    bit_errors = int(np.unpackbits(decoded ^ np.frombuffer(payload, np.uint8)).sum())
    lost = header_lost or outcome.payload != payload
    return Score(lost, header_lost, 8 * len(payload), bit_errors, outcome.rounds)
