# SPDX-License-Identifier: GPL-3.0-or-later
"""From demodulated frames and their channel to payloads, for every waveform and detector."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..coding.constellation import points
from ..coding.mcs import Mcs
from ..common.checks import whole_number
from ..csi.estimate import ChannelEstimate
from ..csi.state import ChannelState
from ..detectors import LINEAR, detector_part, make_detector
from ..detectors.base import Detect, Prior, pilots_alone
from ..detectors.linear import DEFAULT_MAX_GAIN_DB, mmse
from ..detectors.real_ep import real_ep, suits
from ..estimators import SMOOTHING, estimator_part, make_estimator
from ..estimators.antennas import on_each_antenna
from ..estimators.base import Estimate
from ..link.framing import Header, checked_payload, data_code, decode_headers, header_symbols
from ..link.layout import FrameLayout
from .leak import without_leak
from .soft_frame import SoftFrame, in_order, soft_frames
from .turbo import Ending, TurboLoop

DEFAULT_ROUNDS = 6
MAX_ROUNDS = 50
_WORTH_FREEZING = 1.02  # under this rise of the noise, the solver does no more than that anyway


class Outcome(NamedTuple):
    """What became of a frame. Without a header it has only `fault`."""

    header: Header | None = None
    payload: bytes | None = None  # None unless the CRC holds
    block: np.ndarray | None = None  # as `data_block` gives it, right or wrong
    evm: float = math.nan  # root mean square, after the first equalization
    rounds: int = 0  # beyond the first
    fault: str = ""  # why the header was refused


class FirstPass(NamedTuple):
    """A frame after one detection, as one `row` of its batch."""

    outcome: Outcome
    soft: SoftFrame | None  # None without a header
    row: int
    received: np.ndarray
    channel: ChannelState
    estimates: np.ndarray
    is_shared: bool  # whether all cells of a stream have one variance


class FrameDecoder:
    """Detector, soft demapper and decoder. It holds no state, so threads may share it.

    Args:
        layout: of the link.
        detector: "mmse", "zf" and "one_tap" equalize once. "turbo" is "mmse", and then for a frame
            that fails its CRC, rounds of expectation propagation with the decoder in the loop.
            "ep" has only the constellation in that loop. Any other is called once "mmse" has found
            the header, and in the loop too if it has a true attribute `iterative`.
        rounds: the most extra rounds that a frame may have.
        estimator: as for `otfs.receiver`.
        channel_is_known: if so, there is no estimator, and the rounds leave the channel alone.
        thrifty: whether to try first with one division a subcarrier. The same frames arrive, in a
            fraction of the time, but one that needed no more has a higher EVM.
        max_gain_db: the ceiling on the noise gain of "zf", as for `equalize`.
    """

    def __init__(
        self,
        layout: FrameLayout,
        detector: Any = "turbo",
        rounds: int = DEFAULT_ROUNDS,
        *,
        estimator: Any = None,
        channel_is_known: bool = False,
        thrifty: bool = False,
        max_gain_db: float | None = DEFAULT_MAX_GAIN_DB,
    ) -> None:
        self.layout = layout
        self._tolerance: float | None = None
        self.estimator = None if channel_is_known else estimator_part(estimator, layout.pilots)
        if self.estimator and self.estimator.is_users:
            _ = self.estimate  # one instance for all copies of this decoder, and its faults now
        refines = self.estimator is not None and self.estimator.code in SMOOTHING
        self.detector = chosen = detector_part(detector)
        name = "" if chosen.is_users else chosen.base_name
        if name in ("turbo", "ep") and chosen.options:
            raise chosen.fault("takes no options")
        detect = mmse if name in ("turbo", "ep") else make_detector(chosen, max_gain_db)
        is_linear = detect is mmse or name in LINEAR
        self._linear: Detect = detect if is_linear else mmse
        self._nonlinear: Detect | None = None if is_linear else detect
        self._thrifty = thrifty and self.can_be_rough and layout.waveform.spread == "frame"
        iterative = name in ("turbo", "ep") or bool(getattr(chosen.code, "iterative", False))
        self.rounds = whole_number("turbo_rounds", rounds, 0, MAX_ROUNDS) * iterative
        self._loop = TurboLoop(layout, detect, self.rounds, name != "ep", refines)

    @functools.cached_property
    def estimate(self) -> Estimate:
        """The estimator's function."""
        assert self.estimator
        estimate = make_estimator(self.estimator)
        return estimate if self.estimator.is_users else functools.partial(on_each_antenna, estimate)

    @property
    def can_be_rough(self) -> bool:
        """Whether a tolerance changes the result."""
        return self._linear is mmse and not self._nonlinear

    def without_rounds(self, tolerance: float | None = None) -> "FrameDecoder":
        """A quicker one, whose equalizer may leave that share of the noise unsolved."""
        quick = copy.copy(self)
        quick.rounds, quick._tolerance = 0, tolerance
        return quick

    def __call__(
        self, received: np.ndarray, channel: ChannelState, headers: Sequence[Header] | None = None
    ) -> list[Outcome]:
        """Decode cells (F, antennas, M*N). `headers`, if given, are not decoded."""
        return self.finish(self.first_pass(received, channel, headers))

    def first_pass(
        self, received: np.ndarray, channel: ChannelState, headers: Sequence[Header] | None = None
    ) -> list[FirstPass]:
        """Detect and decode once."""
        received = channel.combined(received)
        solving = channel.changed(tolerance=self._tolerance) if self._tolerance else channel
        if not (self._thrifty and isinstance(channel.source, ChannelEstimate)) or headers:
            return self._pass(received, channel, solving, headers)
        frozen = channel.frozen()
        if not (frozen.noise_var > _WORTH_FREEZING * channel.noise_var).any():
            return self._pass(received, channel, solving, None)
        passes = self._pass(received, channel, frozen, None, only_easy=True)
        if left := [i for i, each in enumerate(passes) if each.outcome.payload is None]:
            for i, again in zip(
                left, self._pass(received[left], channel[left], solving[left], None), strict=True
            ):
                passes[i] = again
        return passes

    def _pass(
        self,
        received: np.ndarray,
        channel: ChannelState,
        solving: ChannelState,
        headers: Sequence[Header] | None,
        only_easy: bool = False,
    ) -> list[FirstPass]:
        layout = self.layout
        estimates, variance = self._linear(
            received, solving, pilots_alone(layout.pilots, len(received))
        )
        symbols, variances = in_order(layout, estimates, variance)
        is_shared = variance is None or variance.shape[-1] == 1
        found = headers or decode_headers(layout, symbols, variances)
        softs = soft_frames(layout, symbols, variances, found)
        wanted = {}
        for i, soft in enumerate(softs):
            if soft and (soft.difficulty < 1 or not only_easy):
                if self._nonlinear:
                    one = slice(i, i + 1)
                    soft = self._detect_data(
                        self._nonlinear, soft, received[one], channel[one], estimates[one]
                    )
                wanted[i] = without_leak(layout, soft) if self.estimator else soft
        blocks = self._decode(wanted)
        passes = []
        for i, header in enumerate(found):
            soft = wanted.get(i, softs[i])
            if soft is None:
                outcome = Outcome(fault=str(header))
            elif (block := blocks.get(i)) is None:
                outcome = Outcome(soft.header)
            else:
                outcome = Outcome(soft.header, checked_payload(soft.header, block), block, soft.evm)
            passes.append(FirstPass(outcome, soft, i, received, channel, estimates, is_shared))
        return passes

    def _decode(self, softs: dict[int, SoftFrame]) -> dict[int, np.ndarray]:
        """The block of each frame. One that may need rounds also has its decoded LLRs put in."""
        blocks: dict[int, np.ndarray] = {}
        by_mcs: dict[Mcs, list[int]] = {}
        for i, soft in softs.items():
            if self.rounds and not soft.difficulty < 1:
                code = data_code(self.layout, soft.header.mcs)
                blocks[i], _, decoded = code.decode_soft(soft.llrs())
                softs[i] = soft._replace(decoded=decoded)
            else:
                by_mcs.setdefault(soft.header.mcs, []).append(i)
        for mcs, rows in by_mcs.items():
            symbols, variances = [softs[i].symbols for i in rows], [softs[i].variance for i in rows]
            decoded_blocks = data_code(self.layout, mcs).decode_symbols(
                mcs.modulation, symbols, variances
            )
            blocks.update(zip(rows, decoded_blocks, strict=True))
        return blocks

    def finish(self, firsts: Sequence[FirstPass]) -> list[Outcome]:
        """Give the frames that have a header and failed their CRC the extra rounds."""
        outcomes = [first.outcome for first in firsts]
        groups: dict[tuple[Any, ...], list[int]] = {}
        for i, first in enumerate(firsts):
            if self.rounds and first.soft and first.outcome.payload is None:
                alone = i if self._nonlinear else None
                groups.setdefault((id(first.channel), first.soft.header.mcs, alone), []).append(i)
        for group in groups.values():
            endings = self._rounds([firsts[i] for i in group])
            for i, (payload, block, rounds) in zip(group, endings, strict=True):
                outcomes[i] = outcomes[i]._replace(payload=payload, block=block, rounds=rounds)
        return outcomes

    def _rounds(self, firsts: list[FirstPass]) -> list[Ending]:
        """For frames of one batch and one MCS."""
        batch, loop, rows = firsts[0], self._loop, [first.row for first in firsts]
        softs = [first.soft for first in firsts if first.soft]
        if not (loop.uses_decoder or loop.refines_channel) and suits(
            batch.channel, points(softs[0].header.mcs.modulation)
        ):
            return [self._real_rounds(*each) for each in zip(firsts, softs, strict=True)]
        return loop(
            softs, batch.received[rows], batch.channel[rows], batch.estimates[rows], batch.is_shared
        )

    def _real_rounds(self, first: FirstPass, soft: SoftFrame) -> Ending:
        """`real_ep` has a loop of its own, which neither the decoder nor the estimator can join."""
        one = slice(first.row, first.row + 1)
        detect = functools.partial(real_ep, rounds=self.rounds + 1)
        soft = self._detect_data(
            detect, soft, first.received[one], first.channel[one], first.estimates[one]
        )
        block = data_code(self.layout, soft.header.mcs).decode(soft.llrs())[0]
        return Ending(checked_payload(soft.header, block), block, self.rounds)

    def _detect_data(
        self,
        detect: Detect,
        soft: SoftFrame,
        received: np.ndarray,
        channel: ChannelState,
        estimates: np.ndarray,
    ) -> SoftFrame:
        """Run the detector that needs the constellation, with the header among the known cells."""
        layout, header = self.layout, soft.header
        given = np.zeros((1, layout.cells.size), np.complex64)
        given[..., : layout.header_len] = header_symbols(layout, [header])
        prior = Prior.of_frames(
            layout.to_grid(given).reshape(estimates.shape),
            layout.known_cells,
            points(header.mcs.modulation),
        )
        estimates[...], variance = detect(received, channel, prior)
        return soft.with_data(*in_order(layout, estimates, variance))
