"""From demodulated frames and their channel to payloads."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..channels.estimate import TOLERANCE, ChannelEstimate
from ..common.checks import one_of, whole_number
from ..detectors.equalizer import DEFAULT_MAX_GAIN_DB, Detector
from ..dsp.windows import Window
from ..link.framing import (
    Header,
    checked_payload,
    data_code,
    data_llrs,
    decode_headers,
    header_error,
)
from ..link.layout import Layout
from .turbo import TurboLoop

DETECTORS = ("turbo", "mmse", "zf", "one_tap", "ep")
DEFAULT_ROUNDS = 6
MAX_ROUNDS = 50


class Outcome(NamedTuple):
    """What became of a frame. Without a header it has only `fault`."""

    header: Header | None = None
    payload: bytes | None = None  # None unless the CRC holds
    block: np.ndarray | None = None  # as `data_block` gives it, right or wrong
    evm: float = math.nan  # root mean square, after the first equalization
    rounds: int = 0  # beyond the first
    fault: str = ""  # why the header was refused


class FirstPass(NamedTuple):
    """A frame after one equalization, as one `row` of its batch."""

    outcome: Outcome
    expected_error: float  # the square of the EVM, by channel and noise; infinite if not known
    row: int
    frames: np.ndarray
    channel: ChannelEstimate
    estimates: np.ndarray


class FrameDecoder:
    """Equalizer, soft demapper and decoder. It holds no state, so threads may share it.

    Args:
        layout: of the link.
        detector: "mmse", "zf" and "one_tap" equalize once. "turbo" is "mmse", and then for a frame
            that fails its CRC, rounds of expectation propagation with the decoder in the loop.
            "ep" has only the constellation in that loop.
        rounds: the most extra rounds that a frame may have.
        window: as given to `demodulate`.
        channel_is_known: if so, the rounds do not try to improve it.
        tolerance: what the first equalization may leave unsolved, as a share of the noise.
        max_gain_db: the ceiling on the noise gain of "zf", as for `equalize`.
    """

    def __init__(
        self,
        layout: Layout,
        detector: str = "turbo",
        rounds: int = DEFAULT_ROUNDS,
        window: Window = "rect",
        channel_is_known: bool = False,
        tolerance: float = TOLERANCE,
        max_gain_db: float | None = DEFAULT_MAX_GAIN_DB,
    ) -> None:
        self.layout, self._tolerance = layout, tolerance
        self.detector = one_of("detector", detector, DETECTORS)
        iterative = self.detector in ("turbo", "ep")
        self.rounds = whole_number("turbo_rounds", rounds, 0, MAX_ROUNDS) * iterative
        method = "mmse" if iterative else self.detector
        self._equalizer = Detector(layout.grid, method, 0.0, window, True, None, max_gain_db)
        self._loop = TurboLoop(layout, self.rounds, self.detector == "turbo", channel_is_known)

    def __call__(
        self, frames: np.ndarray, channel: ChannelEstimate, headers: Sequence[Header] | None = None
    ) -> list[Outcome]:
        """Decode (F, M*N) frames from the demodulator. `headers`, if given, are not decoded."""
        return [self.finish(each) for each in self.first_pass(frames, channel, headers)]

    def first_pass(
        self, frames: np.ndarray, channel: ChannelEstimate, headers: Sequence[Header] | None = None
    ) -> list[FirstPass]:
        """Equalize and decode once."""
        layout = self.layout
        solver = channel.solver(layout.grid, self._tolerance)
        estimates, gains, _ = self._equalizer.solve(frames, solver, channel.noise_var)
        outcomes = decode_symbols(layout, layout.from_grid(estimates), headers)
        errors = [math.inf] * len(frames)
        if gains is not None and self._equalizer.method == "mmse":
            errors = [1 / max(gain, 1e-6) - 1 for gain in gains[:, 0].tolist()]
        return [
            FirstPass(outcome, error, i, frames, channel, estimates)
            for i, (outcome, error) in enumerate(zip(outcomes, errors, strict=True))
        ]

    def finish(self, first: FirstPass) -> Outcome:
        """Give a frame that has a header and failed its CRC the extra rounds."""
        outcome, one = first.outcome, slice(first.row, first.row + 1)
        if not (self.rounds and outcome.header and outcome.payload is None):
            return outcome
        received = self._equalizer.samples_of(first.frames[one])
        payload, block, rounds = self._loop(
            outcome.header, received, first.channel[one], first.estimates[one], outcome.evm**2
        )
        return outcome._replace(payload=payload, block=block, rounds=rounds)


def decode_symbols(
    layout: Layout, symbols: np.ndarray, known: Sequence[Header] | None = None
) -> list[Outcome]:
    """Decode F frames of unbiased symbols, shape (F, header_len + data_len), in one pass."""
    headers = decode_headers(layout, symbols) if known is None else known
    outcomes = [Outcome(fault=each if isinstance(each, str) else "") for each in headers]
    good = {i: header for i, header in enumerate(headers) if isinstance(header, Header)}
    if good:
        errors = header_error(layout, symbols[list(good), : layout.header_len], [*good.values()])
        for (i, header), error in zip(good.items(), errors.tolist(), strict=True):
            llrs = data_llrs(layout, symbols[i], header.mcs, error)
            block = data_code(layout, header.mcs).decode(llrs)[0]
            outcomes[i] = Outcome(header, checked_payload(header, block), block, math.sqrt(error))
    return outcomes
