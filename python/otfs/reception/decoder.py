# SPDX-License-Identifier: GPL-3.0-or-later
"""From frames' bodies to their payloads, for every waveform, estimator and detector."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..coding.constellation import points
from ..coding.mcs import Mcs
from ..common.checks import whole_number
from ..csi.state import ChannelState
from ..detectors import Detector, detector_part
from ..detectors.base import Detect, Detection, Prior, pilots_alone
from ..detectors.linear import DEFAULT_MAX_GAIN_DB
from ..estimators import estimator_part, make_estimator
from ..link.framing import Header, checked_payload, data_code, decode_headers, header_symbols
from ..link.layout import FrameLayout
from .batch import Decisions, FrameBatch, FrameResult
from .leak import remove_tones
from .soft_symbols import calibrated, decision_error, in_order, rows_by_mcs
from .turbo import TurboLoop

DEFAULT_ROUNDS = 6
MAX_ROUNDS = 50
_WORTH_FREEZING = 1.02  # under this rise of the noise, the solver does no more than that anyway


class FrameDecoder:
    """Estimator, detector, soft demapper and decoder. It holds no state, so threads may share it.

    A linear detector equalizes the whole frame once. Any other is called once "mmse" has found the
    header. An iterative one is called again in each round of a frame that fails its CRC.

    Args:
        layout: of the link.
        detector, estimator: as for `otfs.receiver`.
        rounds: the most extra rounds that a frame may have.
        channel_is_known: if so, there is no estimator, and the rounds leave the channel alone.
        coarse_first: whether to try first with one division a subcarrier. The same frames arrive,
            in a fraction of the time, but one that needed no more has a higher EVM.
        max_gain_db: the ceiling on the noise gain of "zf", as for `equalize`.

    Attributes:
        follows_tolerance: whether a looser solver makes it faster.
        batched: whether its parts treat each frame of a batch as they would alone.
    """

    def __init__(
        self,
        layout: FrameLayout,
        detector: Any = "turbo",
        rounds: int = DEFAULT_ROUNDS,
        *,
        estimator: Any = None,
        channel_is_known: bool = False,
        coarse_first: bool = False,
        max_gain_db: float | None = DEFAULT_MAX_GAIN_DB,
    ) -> None:
        self.layout = layout
        self._tolerance: float | None = None
        self.estimator = None if channel_is_known else estimator_part(estimator, layout.pilots)
        self.estimate: Any = self.estimator and make_estimator(self.estimator)
        self.detector = Detector(detector_part(detector), max_gain_db=max_gain_db)
        step = self._step = self.detector.step()
        self._linear = step if step.linear else Detector(detector_part("mmse"))
        self.follows_tolerance = step.linear and step.coarse_first
        self.batched = step.batched and bool(self.estimator and self.estimator.declared("batched"))
        is_even = layout.waveform.spread == "frame"
        self._coarse_first = coarse_first and self.follows_tolerance and is_even
        rounds = whole_number("turbo_rounds", rounds, 0, MAX_ROUNDS)
        self.rounds = rounds if self.detector.iterative else 0
        self._loop = TurboLoop(layout, step, self.rounds, self.detector.iterative is True)

    def without_rounds(self, tolerance: float | None = None) -> "FrameDecoder":
        """A quicker one, whose equalizer may leave that share of the noise unsolved."""
        quick = copy.copy(self)
        quick.rounds, quick._tolerance = 0, tolerance
        return quick

    def demodulate(self, bodies: np.ndarray, channel: ChannelState | None = None) -> FrameBatch:
        """Bodies (F, antennas, body_len), with their channel estimated unless it is given."""
        pilots, measures = self.layout.pilots, []
        if channel is None:
            channel, *measures = self.estimate(bodies, pilots)
        assert channel is not None
        return FrameBatch(channel.combined(pilots.cells_of(bodies)), channel, *measures)

    def decode(
        self, batch: FrameBatch, headers: Sequence[Header] | None = None
    ) -> list[FrameResult]:
        """The first pass and any rounds. `headers`, if given, are not decoded."""
        results = self.first_pass(batch, headers)
        self.finish(results)
        return results

    def decode_as(self, result: FrameResult, header: Header) -> FrameResult:
        """Decode a frame again, knowing the header that was sent, so as to count its bits."""
        received = result.batch.received[result.row : result.row + 1]
        return self.decode(FrameBatch(received, result.channel), [header])[0]

    def first_pass(
        self, batch: FrameBatch, headers: Sequence[Header] | None = None
    ) -> list[FrameResult]:
        """Detect and decode once."""
        received, channel = batch.received, batch.channel
        solving = channel.changed(tolerance=self._tolerance) if self._tolerance else channel
        frozen = None if headers else self._frozen(channel)
        first = FrameBatch(received, frozen or solving, bodies=batch.bodies)
        found = self._pass(first, headers, only_easy=bool(frozen))
        if frozen and (rows := [i for i, each in enumerate(found.payloads) if each is None]):
            found.put(rows, self._pass(FrameBatch(received[rows], solving[rows]), None))
        return [FrameResult(batch, found, row) for row in range(len(received))]

    def finish(self, results: Sequence[FrameResult]) -> None:
        """Give the extra rounds to those frames of one batch that failed only their CRC."""
        failed = [each for each in results if each.header and each.payload is None]
        if not (self.rounds and failed):
            return
        batch, found, _ = failed[0]
        refines = batch.channel.refinable and self.estimator is not None
        for mcs, places in rows_by_mcs([found.headers[each.row] for each in failed]).items():
            rows = [failed[place].row for place in places]
            # A loop of the detector's own is one that neither decoder nor estimator can join.
            own = self.detector.own_loop(batch.channel, points(mcs.modulation), self.rounds + 1)
            if own and not (refines or self._loop.uses_decoder):
                self._detect_data(own, batch, found, mcs, [[row] for row in rows])
                self._decode(found, mcs, rows)
                for row in rows:
                    found.rounds[row] = self.rounds
            else:
                for group in self._groups(rows):
                    self._loop(batch, found, group, refines)

    def detect(
        self, detect: Detect, batch: FrameBatch, mcs: Mcs, headers: Sequence[Header] = ()
    ) -> Detection:
        """Run a detector that is told the constellation, the pilots and the headers."""
        layout, channel = self.layout, batch.channel
        given = np.zeros((len(channel), layout.cells.size), np.complex64)
        given[:, : layout.header_len] = header_symbols(layout, headers) if headers else 0
        values = layout.to_grid(given).reshape(len(channel), layout.streams, -1)
        prior = Prior.of_frames(values, layout.known_cells, points(mcs.modulation))
        return detect(batch.received, channel, prior)

    def _frozen(self, channel: ChannelState) -> ChannelState | None:
        """The channel for a coarse pass, if one is worth trying."""
        if not (self._coarse_first and channel.source.is_smooth):
            return None
        frozen = channel.frozen()
        return frozen if (frozen.noise_var > _WORTH_FREEZING * channel.noise_var).any() else None

    def _pass(
        self, batch: FrameBatch, headers: Sequence[Header] | None, only_easy: bool = False
    ) -> Decisions:
        layout, prior = self.layout, pilots_alone(self.layout.pilots, len(batch.received))
        estimates, variance = self._linear(batch.received, batch.channel, prior)
        symbols, variances = in_order(layout, estimates, variance)
        heard: list[Any] = [*headers] if headers else decode_headers(layout, symbols, variances)
        soft = calibrated(layout, symbols, variances, heard)
        is_shared = variance is None or variance.shape[-1] == 1
        found = Decisions.undecoded(estimates, soft, is_shared, heard)
        if not self._step.linear:
            soft.variance = soft.variance[:, :1].copy()  # that detector gives its own
        for mcs, rows in rows_by_mcs(heard).items():
            is_easy = (soft.difficulty(mcs) < 1).tolist()
            if not self._step.linear:
                self._detect_data(self._step, batch, found, mcs, self._groups(rows))
            if self.estimator:
                remove_tones(layout, soft, mcs, rows)
            self._decode(found, mcs, [row for row in rows if is_easy[row]])
            if not only_easy:
                self._decode(found, mcs, [row for row in rows if not is_easy[row]], self.rounds > 0)
            if batch.bodies and (failed := [row for row in rows if found.payloads[row] is None]):
                cured = remove_tones(layout, soft, mcs, failed, batch)
                self._decode(found, mcs, cured, self.rounds > 0)
        return found

    def _decode(self, found: Decisions, mcs: Mcs, rows: list[int], keep_llrs: bool = False) -> None:
        code, soft = data_code(self.layout, mcs), found.soft
        if not rows:
            return
        if keep_llrs:
            blocks: Any = []
            for row in rows:
                block, _, found.decoded_llrs[row] = code.decode_soft(soft.llrs(mcs, row))
                blocks.append(block)
        else:
            symbols, variances = [soft.symbols[i] for i in rows], [soft.variance[i] for i in rows]
            blocks = code.decode_symbols(mcs.modulation, symbols, variances)
        for row, block in zip(rows, blocks, strict=True):
            header: Any = found.headers[row]
            found.blocks[row], found.payloads[row] = block, checked_payload(header, block)

    def _groups(self, rows: list[int]) -> list[list[int]]:
        return [rows] if self._step.batched else [[row] for row in rows]

    def _detect_data(
        self, detect: Detect, batch: FrameBatch, found: Decisions, mcs: Mcs, groups: list[list[int]]
    ) -> None:
        """Put in the result of a detector that needs the constellation."""
        length = self.layout.data_len
        for rows in groups:
            some = FrameBatch(batch.received[rows], batch.channel[rows])
            headers: Any = [found.headers[row] for row in rows]
            estimates, variance = self.detect(detect, some, mcs, headers)
            symbols, variances = in_order(self.layout, estimates, variance)
            found.estimates[rows], symbols = estimates, symbols[:, -length:]
            errors = decision_error(mcs, symbols) if variances is None else variances[:, -length:]
            found.soft.put(rows, symbols, errors)
