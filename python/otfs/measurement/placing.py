# SPDX-License-Identifier: GPL-3.0-or-later
"""Where in a stream each frame of a train lay, from the markers on either side of it.

No frame's own fate decides whether it is counted: that would flatter the error rates. Only where
the timing is broken do the preambles say how far it still holds.
"""

import math
from typing import NamedTuple

import numpy as np

DRIFT = 1e-4  # by which the sample clocks of two radios may differ
# Why a frame is left out of the error rates.
OVERRUN, UNDERFLOW, UNHEARD = "overrun", "underflow", "unheard"

Gap = tuple[float, float]  # where in the stream samples were lost, and how many


class Evidence(NamedTuple):
    """What was heard around a train. All positions are in samples of the stream."""

    by_opening: float | None  # where its first test frame began, going by an opening marker
    by_closing: float | None  # the same, going by a closing marker
    after: float  # the end of the last marker before the train; -inf for none
    before: float  # the start of the first marker after it; inf for none
    preambles: np.ndarray  # where other bursts than markers began, in order
    gaps: list[Gap]


def place_frames(
    lengths: np.ndarray, heard: Evidence, slack: float, jitter: float
) -> list[float | str]:
    """For each frame, where it began, or why it is set apart.

    Args:
        lengths: of the frames, in samples.
        heard: with at least one of `by_opening` and `by_closing`.
        slack: by how much multipath may move a marker.
        jitter: by how much noise and an emulated channel may move a preamble.
    """
    ends = np.cumsum(lengths)
    starts, span = ends - lengths, float(ends[-1])
    slack, jitter = slack + DRIFT * span, jitter + DRIFT * span
    opening, closing = heard.by_opening, heard.by_closing
    first = opening if opening is not None else max(closing or 0.0, heard.after)
    last = min(first + span, heard.before) if closing is None else closing + span
    gaps = [gap for gap in heard.gaps if first < gap[0] < last]
    inside = heard.preambles[(heard.preambles > first - jitter) & (heard.preambles < last - jitter)]

    cause, is_explained = _fault(heard, starts, span, gaps, inside, slack, jitter)
    if not cause:
        shift = 0.0 if opening is None or closing is None else closing - opening
        return list((last - span if opening is None else opening) + starts * (1 + shift / span))
    places: list[float | str] = [cause] * len(lengths)
    if not is_explained and _is_ambiguous(heard, starts, span, slack):
        return places
    if opening is not None:
        sound = opening + ends <= (gaps[0][0] if gaps else last + slack)
        if not is_explained:  # the last frame that began in step may be the one that was cut
            sound[max(_in_step(inside, opening + starts, slack) - 1, 0) :] = False
        for frame in np.flatnonzero(sound):
            places[frame] = opening + starts[frame]
    if closing is not None:
        sound = closing + starts >= (gaps[-1][0] if gaps else first - slack)
        if not is_explained:
            sound[: len(sound) - _in_step(inside[::-1], closing + starts[::-1], slack)] = False
        for frame in np.flatnonzero(sound):
            places[frame] = closing + starts[frame]
    return places


def _fault(
    heard: Evidence,
    starts: np.ndarray,
    span: float,
    gaps: list[Gap],
    preambles: np.ndarray,
    slack: float,
    jitter: float,
) -> tuple[str, bool]:
    """What broke the train's timing, if anything, and whether the known gaps account for it."""
    opening, closing = heard.by_opening, heard.by_closing
    if opening is not None and closing is not None:
        late = closing - opening + sum(lost for _, lost in gaps)
        if abs(late) <= slack:
            return OVERRUN if gaps else "", True
        return UNDERFLOW if late > 0 else OVERRUN, False
    if gaps:
        return OVERRUN, True
    start = opening if opening is not None else closing or 0.0
    if start < heard.after - slack or start + span > heard.before + slack:
        return OVERRUN, False
    if closing is None and math.isinf(heard.before):  # either end may have stopped within it
        return UNHEARD, False
    return "" if _on_grid(preambles, start + starts, jitter).all() else UNDERFLOW, False


def _is_ambiguous(heard: Evidence, starts: np.ndarray, span: float, slack: float) -> bool:
    """Whether whole frames were lost or gained, so that preambles on either side of it fit."""
    opening, closing = heard.by_opening, heard.by_closing
    if opening is not None and closing is not None:
        shift = abs(closing - opening)
    else:
        shift = heard.before - opening if opening is not None else heard.after - (closing or 0.0)
    return bool(_on_grid(np.array([shift]), np.append(starts, span), 2 * slack)[0])


def _on_grid(places: np.ndarray, grid: np.ndarray, tolerance: float) -> np.ndarray:
    return (abs(places[:, None] - grid) <= tolerance).any(axis=1)


def _in_step(preambles: np.ndarray, grid: np.ndarray, tolerance: float) -> int:
    """How many of the first preambles lie each at its own place."""
    count = min(len(preambles), len(grid))
    return int(np.cumprod(abs(preambles[:count] - grid[:count]) <= tolerance).sum())
