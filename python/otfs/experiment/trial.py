# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame through the link, and its score."""

import functools

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import _kernels
from ..coding.constellation import points, soft_bits
from ..coding.mcs import Mcs
from ..common.memory import keep_freed_memory
from ..csi.state import ChannelState
from ..detectors import make_detector
from ..detectors.base import Prior
from ..dsp.modem import demodulate, from_symbols, to_symbols
from ..dsp.windows import invertible_weights
from ..estimators import SMOOTHING
from ..link.framing import Frame, scramble
from ..link.layout import FrameLayout, Layout
from ..link.settings import DEFAULT_AMPLITUDE
from ..link.transmit import make_bursts
from ..reception.bursts import receive_bursts
from ..reception.decoder import FrameDecoder, Outcome
from ..reception.readings import read_frames
from ..sync.search import Search
from .counts import Score
from .points import Point, given_part, is_bare, layout_of
from .propagation import Draws, known_channel, through_air
from .sending import Faded, Sender, numbered_frame
from .settings import Settings


def score_frames(settings: Settings, point: Point, numbers: range, version: str) -> list[Score]:
    """Simulate some frames of a point, for a sweep that the given version of gr-otfs leads."""
    if version != _kernels.version:
        raise RuntimeError(f"it has gr-otfs {_kernels.version}: install {version} on them all")
    trial = _Trial(settings, point, numbers)
    keep_freed_memory()
    with _thread_pools().limit(limits=1):
        if settings.whole_link or is_bare(settings, point):
            return [(trial.burst if settings.whole_link else trial.bare)(n) for n in numbers]
        batches = (numbers[i : i + trial.batch] for i in range(0, len(numbers), trial.batch))
        return [score for batch in batches for score in trial.packets(batch)]


def decoder_of(settings: Settings, point: Point) -> FrameDecoder:
    """A point's receiver."""
    return FrameDecoder(
        layout_of(settings, point),
        given_part(settings, point.detector),
        settings.turbo_rounds,
        estimator=given_part(settings, point.estimator),
        channel_is_known=point.csi == "ideal",
        max_gain_db=settings.max_gain_db,
    )


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _Trial:
    """The three kinds of frame that a point may have. Each method takes frames' numbers."""

    def __init__(self, settings: Settings, point: Point, numbers: range) -> None:
        self._settings, self._point, self._mcs = settings, point, Mcs.parse(point.mcs)
        self._decoder = decoder_of(settings, point)
        self._layout = self._decoder.layout
        self._sender = Sender(settings, point, self._layout, numbers)
        self._detect = make_detector(self._decoder.detector, settings.max_gain_db)
        # Frames go in batches only through parts that are known to treat each on its own.
        estimator = self._decoder.estimator
        is_plain = estimator and estimator.code in SMOOTHING and self._decoder.can_be_rough
        self.batch = 2 * self._layout.batch if is_plain else 1

    def bare(self, number: int) -> Score:
        """Uncoded bits in every data cell, decided one by one from the detector's result."""
        layout, modulation = self._layout, self._mcs.modulation
        faded = self._sender.bits(range(number, number + 1))
        bits, (received, channel) = faded.contents, self._hear(faded)
        shape = 1, layout.streams, layout.grid.cells
        given = layout.to_grid(np.zeros((1, layout.cells.size), np.complex64)).reshape(shape)
        prior = Prior.of_frames(given, layout.known_cells, points(modulation))
        mean, _ = self._detect(channel.combined(received), channel, prior)
        decided = soft_bits(modulation, np.take(mean, layout.cells), 1.0) < 0
        errors = int(np.count_nonzero(decided != bits))
        return Score(errors > 0, False, bits.size, errors, 0)

    def packets(self, numbers: range) -> list[Score]:
        """Frames of the packet link, at the chip rate and with perfect synchronization."""
        faded = self._sender.packets(numbers)
        frames, (received, channel) = faded.contents, self._hear(faded)
        told = None if self._settings.header else [frame.header for frame in frames]
        scores = []
        for i, outcome in enumerate(self._decoder(received, channel, told)):
            header, one = frames[i].header, slice(i, i + 1)
            header_lost = outcome.header != header
            if header_lost:  # and so is the frame; but its bits are still counted
                [outcome] = self._decoder(received[one], channel[one], [header])
            scores.append(score_of(frames[i], outcome, header_lost))
        return scores

    def burst(self, number: int) -> Score:
        """The same frame from the real transmitter, which the real receiver must first find."""
        layout, draws = self._layout, Draws.of(self._settings.seed, number)
        assert isinstance(layout, Layout)
        frame = numbered_frame(layout, self._mcs, number, draws)
        sent = make_bursts(layout, [frame], DEFAULT_AMPLITUDE)
        search = Search(layout, antennas=self._point.antennas)
        bursts = search.push(through_air(self._settings, self._point, sent, draws)) + search.peek()
        found = [each for each in receive_bursts(self._decoder, bursts) if each]
        if ours := [each.outcome for each in found if each.outcome.header == frame.header]:
            return score_of(frame, max(ours, key=lambda each: each.payload is not None), False)
        if not found:
            return score_of(frame, Outcome(), False)._replace(missed=True)
        first = read_frames(self._decoder, [found[0].attempt])[0].first
        [outcome] = self._decoder(first.received, first.channel, [frame.header])
        return score_of(frame, outcome, True)

    def _hear(self, faded: Faded) -> tuple[np.ndarray, ChannelState]:
        """The cells (F, antennas, M*N) that arrive, and their channel."""
        layout, point, noise_var = self._layout, self._point, 10 ** (-self._point.snr_db / 10)
        bodies = faded.heard(noise_var)
        if point.csi == "ideal":
            [paths] = faded.paths
            channel = known_channel(layout.waveform, paths, noise_var)
        else:
            channel = self._decoder.estimate(bodies, layout.pilots).channel
        return _demodulated(layout, bodies, point.window), channel


def _demodulated(layout: FrameLayout, body: np.ndarray, window: str) -> np.ndarray:
    """The cells that a detector is given: it first undoes any window of the demodulator."""
    if window == "rect":
        return layout.pilots.cells_of(body)
    grid = layout.grid
    symbols = to_symbols(grid, demodulate(grid, layout.frames_of(body), window))
    return from_symbols(grid, symbols / invertible_weights(window, grid.doppler_bins)[:, None])


def score_of(frame: Frame, outcome: Outcome, header_lost: bool) -> Score:
    """A frame that was never decoded is taken for zeros, so that about half its bits are wrong."""
    wrong = np.frombuffer(frame.payload, np.uint8)
    if outcome.block is not None:
        wrong = wrong ^ scramble(outcome.block, frame.header.sequence)[: wrong.size]
    lost = header_lost or outcome.payload != frame.payload
    return Score(lost, header_lost, 8 * wrong.size, int(np.unpackbits(wrong).sum()), outcome.rounds)
