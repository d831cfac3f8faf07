# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user should know before trusting a measurement."""

from collections import Counter
from typing import Any

from ..diagnosis.rules import Cause, examine
from .means import decibels
from .plan import NO_NOISE_DB, Plan
from .scanner import Scanner
from .scoring import MeasuredFrame

_MOST_EXAMINED = 24
_NOTABLE_DB = 0.3
_SET_APART = {
    "frames_overrun": (
        "were cut by an overrun at the receiver: choose a narrower preset, or give that computer "
        "less else to do"
    ),
    "frames_underflow": (
        "were cut by an underflow at the transmitter: choose a narrower preset, or give that "
        "computer less else to do"
    ),
    "frames_unheard": "were never heard: the receiver began late, or one end stopped early",
}
_OF_A_DEAD_STREAM = {"frames_unheard": "were never heard: the radio stopped delivering samples"}


class Diagnosis:
    """Examines a few of the frames that the real air has spoiled."""

    def __init__(self, plan: Plan, antennas: int) -> None:
        self._plan, self._antennas = plan, antennas
        self._causes: Counter[str] = Counter()
        self._findings: dict[str, Cause] = {}

    def add(self, frame: MeasuredFrame) -> None:
        """Look at a frame. Emulated faults need no diagnosis, nor the low end of a gain sweep."""
        plan, detail = self._plan, frame.detail
        is_real = not plan.emulates(frame.point) and frame.gain_db == plan.gains[0]
        if detail and is_real and frame.fate != "ok" and self._causes.total() < _MOST_EXAMINED:
            found = examine(plan.settings.link_of(frame.point), detail.decoder, detail.heard)
            self._causes[found.cause] += 1
            self._findings[found.cause] = found

    def sentences(self, scanner: Scanner, rows: list[dict[str, Any]], has_died: bool) -> list[str]:
        """All that is wrong. `has_died` is said of the receiver's stream."""
        said = [self._channels(), scanner.cables.advice(self._plan.antennas)]
        said += [scanner.finding().advice]
        said += [self._findings[cause].advice for cause, _ in self._causes.most_common(1)]
        said += self._own_noise(scanner)
        planned = sum(row["frames_planned"] for row in rows)
        for key, what in (_SET_APART | _OF_A_DEAD_STREAM if has_died else _SET_APART).items():
            if count := sum(row[key] for row in rows):
                share = f"{100 * count / planned:.3g}% of the frames"
                said.append(f"{share} {what}. They are left out of the error rates")
        if scanner.other_runs:
            said.append("another measurement was heard too, and may have spoilt these frames")
        return list(dict.fromkeys(filter(None, said)))

    def _channels(self) -> str:
        needed, has = self._plan.antennas, self._antennas
        if has < needed:
            return (
                f"too few antennas: the plan has points with {needed}, and the receiver has "
                f"{has}. Those points are left out of the error rates: give --antennas {needed}, "
                "with a radio or a recording that has as many channels"
            )
        unused = (
            f"the receiver has {has} channels, and the plan uses only {needed}: "
            f"give the transmitter --antennas {needed} {has} to compare them"
        )
        return unused if has > needed else ""

    def _own_noise(self, scanner: Scanner) -> list[str]:
        emulated = max((snr for snr in self._plan.settings.snr if snr < NO_NOISE_DB), default=None)
        if emulated is None or not scanner.radio_snr.count:
            return []
        own = scanner.radio_snr.value
        loss = decibels(1 + 10 ** (emulated / 10) / own)
        advice = (
            f"the radios' own SNR is {decibels(own):.0f} dB, which takes {loss:.1f} dB from an "
            f"emulated {emulated:g} dB: raise the gains"
        )
        return [advice] if loss > _NOTABLE_DB else []


def why_no_plan(scanner: Scanner) -> str:
    """What to check when nothing was measured."""
    if scanner.markers:
        return "only part of a plan was heard: listen for longer, or raise the gains"
    if scanner.packets:
        return "packets were heard, but no measurement: the other end must run gr_otfs measure send"
    return f"no measurement was heard. {scanner.finding().advice}".removesuffix(". ")
