# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame through the link, and its score."""

import functools

import numpy as np
from threadpoolctl import ThreadpoolController

from .. import _kernels
from ..coding.constellation import soft_bits
from ..coding.mcs import Mcs
from ..common.memory import keep_freed_memory
from ..dsp.modem import demodulate, from_symbols, to_symbols
from ..dsp.windows import invertible_weights
from ..link.framing import Frame, scramble
from ..link.layout import FrameLayout, Layout
from ..link.settings import DEFAULT_AMPLITUDE
from ..link.transmit import make_bursts
from ..reception.batch import FrameBatch, FrameResult
from ..reception.bursts import receive_bursts
from ..reception.decoder import FrameDecoder
from ..sync.search import find_bursts
from .counts import Score
from .points import Point, given_part, is_bare, layout_of
from .propagation import Draws, known_channel, through_air
from .sending import Faded, PointSender, numbered_frame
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


def decoder_of(settings: Settings, point: Point, layout: FrameLayout) -> FrameDecoder:
    """A point's receiver."""
    return FrameDecoder(
        layout,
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
        self._layout = layout_of(settings, point)
        self._decoder = decoder_of(settings, point, self._layout)
        self._sender = PointSender(settings, point, self._layout, numbers)
        self.batch = 2 * self._layout.batch if self._decoder.batched else 1

    def bare(self, number: int) -> Score:
        """Uncoded bits in every data cell, decided one by one from the detector's result."""
        decoder, faded = self._decoder, self._sender.bits(range(number, number + 1))
        mean, _ = decoder.detect(decoder.detector, self._hear(faded), self._mcs)
        decided = soft_bits(self._mcs.modulation, np.take(mean, self._layout.cells), 1.0) < 0
        errors = int(np.count_nonzero(decided != faded.contents))
        return Score(errors > 0, False, decided.size, errors, 0)

    def packets(self, numbers: range) -> list[Score]:
        """Frames of the packet link, at the chip rate and with perfect synchronization."""
        faded = self._sender.packets(numbers)
        told = None if self._settings.header else [frame.header for frame in faded.contents]
        results = self._decoder.decode(self._hear(faded), told)
        return [
            scored(self._decoder, *each)[0] for each in zip(faded.contents, results, strict=True)
        ]

    def burst(self, number: int) -> Score:
        """The same frame from the real transmitter, which the real receiver must first find."""
        layout, draws = self._layout, Draws.of(self._settings.seed, number)
        assert isinstance(layout, Layout)
        frame = numbered_frame(layout, self._mcs, number, draws)
        sent = make_bursts(layout, [frame], DEFAULT_AMPLITUDE)
        bursts = find_bursts(layout, through_air(self._settings, self._point, sent, draws))
        found = filter(None, receive_bursts(self._decoder, bursts))
        best = max(
            found, key=lambda it: (it.header == frame.header, bool(it.payload)), default=None
        )
        return scored(self._decoder, frame, best)[0] if best else missed(frame)

    def _hear(self, faded: Faded) -> FrameBatch:
        noise_var, channel = 10 ** (-self._point.snr_db / 10), None
        if self._point.csi == "ideal":
            [paths] = faded.paths
            channel = known_channel(self._layout.waveform, paths, noise_var)
        batch = self._decoder.demodulate(bodies := faded.heard(noise_var), channel)
        if (window := self._point.window) == "rect":
            return batch
        grid = self._layout.grid  # the demodulator applies the window, and the equalizer undoes it
        symbols = to_symbols(grid, demodulate(grid, self._layout.frames_of(bodies), window))
        cells = from_symbols(grid, symbols / invertible_weights(window, grid.doppler_bins)[:, None])
        return FrameBatch(batch.channel.combined(cells), batch.channel)


def scored(decoder: FrameDecoder, frame: Frame, result: FrameResult) -> tuple[Score, FrameResult]:
    """Compare a result with the frame that was sent. Also returns the result that was counted.

    A frame whose header is lost is lost too. Its bits are still counted, by decoding it again.
    """
    if header_lost := result.header != frame.header:
        result = decoder.decode_as(result, frame.header)
    assert result.block is not None
    sent = np.frombuffer(frame.payload, np.uint8)
    wrong = sent ^ scramble(result.block, frame.header.sequence)[: sent.size]
    lost = header_lost or result.payload != frame.payload
    errors = int(np.unpackbits(wrong).sum())
    return Score(lost, header_lost, 8 * sent.size, errors, result.rounds), result


def missed(frame: Frame) -> Score:
    """A frame that was never found is taken for zeros, so that about half its bits are wrong."""
    sent = np.unpackbits(np.frombuffer(frame.payload, np.uint8))
    return Score(True, False, sent.size, int(sent.sum()), 0, missed=True)
