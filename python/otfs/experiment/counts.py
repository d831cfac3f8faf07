# SPDX-License-Identifier: GPL-3.0-or-later
"""The errors counted at a point, and how far they can be trusted."""

from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_FEW_FRAMES = 8
ROUGH = f"rough: the bit errors lie mostly in fewer than {_FEW_FRAMES} frames, so send more frames"


class Score(NamedTuple):
    """What became of one frame."""

    lost: bool
    header_lost: bool
    bits: int
    bit_errors: int
    rounds: int
    missed: bool = False  # the receiver never found it


@dataclass
class Counts:
    """Sums over frames 0 to `frames` - 1 of a point."""

    frames: int = 0
    frame_errors: int = 0
    header_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    squared_bit_errors: int = 0  # of each frame, for the interval
    rounds: int = 0
    frames_missed: int = 0

    def add(self, score: Score) -> None:
        """Count the next frame."""
        self.frames += 1
        self.frame_errors += score.lost
        self.header_errors += score.header_lost
        self.bits += score.bits
        self.bit_errors += score.bit_errors
        self.squared_bit_errors += score.bit_errors**2
        self.rounds += score.rounds
        self.frames_missed += score.missed

    def fer_interval(self) -> tuple[float, float]:
        """Clopper and Pearson's interval for the frame error rate."""
        return _binomial_interval(self.frame_errors, self.frames)

    def ber_interval(self) -> tuple[float, float]:
        """The same for bits. Their errors come in bursts, so the bits count only as so many
        independent trials as would give the spread that is seen between frames."""
        frames, errors = self.frames, self.bit_errors
        rate = errors / max(self.bits, 1)
        trials = float(frames)
        if frames > 1 and 0 < rate < 1:
            spread = (frames * self.squared_bit_errors - errors**2) / (frames - 1)
            bursts = max(spread / (errors * (1 - rate)), 1)
            few_frames = (stdtrit(frames - 1, _TAIL) / ndtri(_TAIL)) ** 2
            trials = max(self.bits / (bursts * few_frames), frames)
        low, high = _binomial_interval(rate * trials, trials)
        return low, max(high, self._with_a_worse_frame(trials)) if self.ber_is_rough else high

    @property
    def ber_is_rough(self) -> bool:
        """Whether so few frames hold the bit errors that their spread says little."""
        return self.bit_errors**2 < _FEW_FRAMES * self.squared_bit_errors

    def _with_a_worse_frame(self, trials: float) -> float:
        """The upper limit of a gamma distribution, had there been one more frame with errors.

        A short run misses the deep fades that set the mean. So that frame has half its bits wrong
        if two or fewer hold the errors, and is the nearer to a typical bad one the more do.
        """
        errors, typical = self.bit_errors, self.squared_bit_errors / self.bit_errors
        worst = max(self.bits / self.frames / 2, typical)
        unseen = typical * (worst / typical) ** min(2 * typical / errors, 1)
        mean, variance = errors + unseen, errors * self.bits / trials + unseen**2
        limit = gammaincinv(mean**2 / variance, 1 - _TAIL) * variance / mean
        return min(float(limit) / self.bits, 1.0)


def _binomial_interval(errors: float, trials: float) -> tuple[float, float]:
    low = betaincinv(errors, trials - errors + 1, _TAIL) if errors > 0 else 0
    high = betaincinv(errors + 1, trials - errors, 1 - _TAIL) if errors < trials else 1
    return float(low), float(high)
