"""Frames through the link, at the chip rate and with perfect synchronization."""

import functools
from typing import NamedTuple, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import _kernels
from ..channels.estimate import ChannelEstimate
from ..channels.model import Channel
from ..channels.paths import Paths
from ..coding.mcs import Mcs
from ..detectors.equalizer import DEFAULT_MAX_GAIN_DB
from ..dsp.modem import demodulate, modulate
from ..estimators.periodic import estimator_of
from ..link.framing import SEQUENCES, Frame, Header, encode_frames, payload_capacity, scramble
from ..link.layout import Layout
from ..reception.decoder import FrameDecoder, Outcome
from .counts import Score
from .ofdm import Ofdm
from .settings import Point, Settings


class Waveform(Protocol):
    """A transmitter and a receiver of one frame at a time."""

    def send(self, symbols: np.ndarray) -> np.ndarray:
        """Header and data symbols (1, cells.size) -> the body (1, body_len)."""

    def estimate(self, body: np.ndarray) -> ChannelEstimate:
        """The channel, from the pilots of a body as received."""

    def decode(self, body: np.ndarray, channel: ChannelEstimate, header: Header | None) -> Outcome:
        """Equalize and decode. The header is decoded too, unless it is given."""


class Otfs:
    """The radio's own transmitter and receiver, without pulse shaping and the synchronizer."""

    def __init__(
        self,
        layout: Layout,
        point: Point,
        rounds: int,
        max_gain_db: float | None = DEFAULT_MAX_GAIN_DB,
    ) -> None:
        self._layout, self._window = layout, point.window
        self._decoder = FrameDecoder(
            layout,
            point.detector,
            rounds,
            point.window,
            channel_is_known=point.csi == "ideal",
            max_gain_db=max_gain_db,
        )

    def send(self, symbols: np.ndarray) -> np.ndarray:
        return self._layout.to_body(modulate(self._layout.grid, self._layout.to_grid(symbols)))

    def estimate(self, body: np.ndarray) -> ChannelEstimate:
        return estimator_of(self._layout)(body).channel

    def decode(self, body: np.ndarray, channel: ChannelEstimate, header: Header | None) -> Outcome:
        frames = demodulate(self._layout.grid, self._layout.frames_of(body), self._window)
        return self._decoder(frames, channel, [header] if header else None)[0]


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
    kind = Otfs if point.waveform == "otfs" else Ofdm
    waveform = kind(settings.link.layout, point, settings.turbo_rounds, settings.max_gain_db)
    with _thread_pools().limit(limits=1):
        return [_score(settings, point, waveform, number) for number in numbers]


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def through_channel(
    layout: Layout, body: np.ndarray, paths: Paths, noise_var: float, rng: np.random.Generator
) -> np.ndarray:
    """A body as received. The paths have t = 0 at the first sample of the frame within it."""
    return Channel(paths.advanced(-layout.lead), noise_var, rng)(body[0])[None]


def _score(settings: Settings, point: Point, waveform: Waveform, number: int) -> Score:
    layout, mcs, draws = settings.link.layout, Mcs.parse(point.mcs), Draws.of(settings.seed, number)
    payload = draws.payload.bytes(payload_capacity(layout, mcs))
    header = Header(mcs, len(payload), number % SEQUENCES)
    paths = settings.draw_paths(point.speed_kmh, draws.channel)
    noise_var = 10 ** (-point.snr_db / 10)

    body = waveform.send(encode_frames(layout, [Frame(header, payload)]))
    body = through_channel(layout, body, paths, noise_var, draws.noise)
    if point.csi == "ideal":
        channel = ChannelEstimate.from_paths(layout.grid, paths, noise_var)
    else:
        channel = waveform.estimate(body)
    outcome = waveform.decode(body, channel, None)

    header_lost = outcome.header != header
    if header_lost:  # and so is the frame; but its bits are still counted
        outcome = waveform.decode(body, channel, header)
    assert outcome.block is not None
    decoded = scramble(outcome.block, header.sequence)[: len(payload)]
    bit_errors = int(np.unpackbits(decoded ^ np.frombuffer(payload, np.uint8)).sum())
    lost = header_lost or outcome.payload != payload
    return Score(lost, header_lost, 8 * len(payload), bit_errors, outcome.rounds)
