# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of a measurement, a train at a time."""

import math
import secrets
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..channels.model import Channel, complex_noise
from ..dsp.pulse import SAMPLES_PER_CHIP
from ..experiment.channel_draws import paths_on_air
from ..experiment.propagation import Draws
from ..link.transmit import LeadIn, check_amplitude, make_bursts
from ..sync.search import burst_span
from .announcement import announce
from .markers import Marker, MarkerKind, markers_in_a_row, pieces_of
from .plan import NO_NOISE_DB, Plan, PlannedFrame

_PEAK = 0.98  # of full scale
_LINEAR = 0.05  # an amplitude at which the pulse shaper limits no peak
_LONGEST_HERALD = 32  # markers before the first train and after the last


class BurstTrain(NamedTuple):
    """Samples (outputs, T) at the link's rate that must reach the air in one piece."""

    samples: np.ndarray
    gain_db: float | None
    frames: int  # without the markers


class PlanSender:
    """Makes the trains of a plan.

    Args:
        radio: the transmitter's `amplitude`, and what else a report should say of it.
        lead_in_s: seconds of zeros at the start of each train.

    Attributes:
        is_cut_short: set it, from any thread, and the next train is the one that ends the run.
    """

    def __init__(self, plan: Plan, radio: Mapping[str, Any], lead_in_s: float = 0.0) -> None:
        self.plan, self._amplitude = plan, check_amplitude(radio["amplitude"])
        self._lead_in = LeadIn(lead_in_s, plan.link.sample_rate)
        if plan.settings.absent_code:
            raise ValueError(
                f"{plan.settings.absent_code[0]} is only named by a results file, which loads "
                "nothing: name it yourself"
            )
        self.run, self.is_cut_short = secrets.randbits(32), False
        self._pieces = pieces_of(announce(plan, radio), plan.link.layout)
        self._in_a_row = markers_in_a_row(len(self._pieces))

    def __iter__(self) -> Iterator[BurstTrain]:
        for train in self._trains():
            yield train._replace(samples=self._lead_in.before(train.samples))

    def _trains(self) -> Iterator[BurstTrain]:
        plan, row, pieces = self.plan, self._in_a_row, len(self._pieces)
        herald = max(pieces, min(2 * pieces, _LONGEST_HERALD))
        yield BurstTrain(self._markers(MarkerKind.START, 0, 0, herald), plan.gains[0], 0)
        index = 0
        while index < plan.trains and not self.is_cut_short:
            frames = plan.train(index)
            parts = [
                *self._probes(index),
                self._markers(MarkerKind.OPENING, index, 2 * row * index, row),
                self._test_frames(frames),
                self._markers(MarkerKind.CLOSING, index, 2 * row * index + row, row),
            ]
            yield BurstTrain(np.hstack(parts), frames[0].gain_db, len(frames))
            index += 1
        yield BurstTrain(self._markers(MarkerKind.END, index, 0, herald), plan.gains[0], 0)

    def _probes(self, train: int) -> Iterator[np.ndarray]:
        """A marker from each channel alone, by which the receiver checks the cables."""
        if self.plan.is_cabled:
            layout, outputs = self.plan.link.layout, self.plan.outputs
            bursts: np.ndarray = self._bursts(MarkerKind.PROBE, train, 0, outputs).reshape(
                outputs, -1
            )
            silence = burst_span(layout) - layout.burst_len  # that a burst's level takes in
            bursts = np.pad(bursts, [(0, 0), (silence, silence)])
            yield from map(np.outer, np.eye(outputs, dtype=np.float32), bursts)

    def _markers(self, kind: MarkerKind, train: int, first_piece: int, count: int) -> np.ndarray:
        """One stream, from every channel. On the air the second is a chip late, lest it cancel."""
        samples, outputs = self._bursts(kind, train, first_piece, count), self.plan.outputs
        if self.plan.is_cabled or outputs == 1:
            return np.tile(samples, (outputs, 1))
        return np.stack([samples, np.roll(samples, SAMPLES_PER_CHIP)]) / np.float32(math.sqrt(2))

    def _bursts(self, kind: MarkerKind, train: int, first_piece: int, count: int) -> np.ndarray:
        layout, pieces, frames = self.plan.link.layout, self._pieces, []
        for place in range(count):
            piece = (first_piece + place) % len(pieces)
            marker = Marker(kind, self.run, train, place, piece, len(pieces), pieces[piece])
            frames.append(marker.frame(layout))
        return make_bursts(layout, frames, self._amplitude)

    def _test_frames(self, frames: list[PlannedFrame]) -> np.ndarray:
        """Emulated noise takes its share of the amplitude, and no emulated peak is clipped."""
        plan, signal = self.plan, frames[0].signal
        if not plan.emulates(signal):
            bursts = (burst_of(plan, sent, self._amplitude) for sent in frames)
            return np.hstack([with_silent_rows(burst, plan.outputs) for burst in bursts])
        samples = np.hstack([self._emulated(sent) for sent in frames])
        expected = math.sqrt(_LINEAR**2 + plan.link.noise_var(signal.snr_db, _LINEAR))
        samples *= min(self._amplitude / expected, _PEAK / float(abs(samples).max()))
        return samples

    def _emulated(self, sent: PlannedFrame) -> np.ndarray:
        """The frame through the channel that the simulator draws for its number."""
        settings, signal = self.plan.settings, sent.signal
        samples, draws = burst_of(self.plan, sent), Draws.of(settings.seed, sent.number)
        if self.plan.has_channel or self.plan.is_cabled:
            paths = paths_on_air(settings, signal.speed_kmh, draws.channel, signal.shape)
            samples = Channel(paths).whole(samples)
        if signal.snr_db < NO_NOISE_DB:
            noise_var = self.plan.link.noise_var(signal.snr_db, _LINEAR)
            samples += complex_noise(draws.noise, samples.shape, noise_var)
        return samples


def burst_of(plan: Plan, sent: PlannedFrame, amplitude: float = _LINEAR) -> np.ndarray:
    """A test frame's samples (streams, T), before any emulation."""
    return np.atleast_2d(make_bursts(plan.layout_of(sent.signal), [plan.frame_of(sent)], amplitude))


def with_silent_rows(rows: np.ndarray, count: int) -> np.ndarray:
    """`rows`, and then zeros, so that the first axis has that length."""
    return np.pad(rows, [(0, count - len(rows))] + [(0, 0)] * (rows.ndim - 1))
