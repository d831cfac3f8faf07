# SPDX-License-Identifier: GPL-3.0-or-later
"""How many frames are missing between two headers, from their numbers and the time between."""

from .framing import SEQUENCES

_SHORT_GAP = 32  # frames: losing so few is likelier than a restart that looks the same
_RESTART_SHARE = 1 / 8  # a gap that ends this soon after the numbers wrap is taken for a restart
_CLOCK_ERROR = 1e-3  # far more than any two radios differ by


def frames_missing(
    gap: int, sequence: int, slots: float | None, pace: float, timed: bool
) -> int | None:
    """The frames lost before a header, or None if its transmitter has begun to count anew.

    Args:
        gap: how far the header's number is past the one expected, modulo SEQUENCES.
        sequence: that number.
        slots: the time since the last header, in burst lengths, if known.
        pace: the slots that each frame took before that.
        timed: whether the stream has time tags. Without, samples may have vanished unseen.
    """
    if not gap:
        return 0
    wrapped = sequence < gap
    if slots is not None:
        room = slots * (1 + _CLOCK_ERROR) - 0.5  # for frames between the two
        if gap <= room:
            return _with_time_to_spare(gap, sequence, slots, pace)
        if (wrapped and sequence <= room) or (timed and gap > _SHORT_GAP):
            return None
    return None if gap >= SEQUENCES // 2 or _like_a_restart(gap, sequence) else gap


def _with_time_to_spare(gap: int, sequence: int, slots: float, pace: float) -> int | None:
    def fills_the_time(frames: int, slots_each: float) -> bool:
        return abs((frames + 1) * slots_each - slots) <= slots_each / 2 + _CLOCK_ERROR * slots

    if fills_the_time(gap, 1) or fills_the_time(gap, pace):
        return gap
    if _like_a_restart(gap, sequence):
        return None
    laps = round((slots / pace - gap) / SEQUENCES)  # that the numbers of a steady sender went round
    longer = gap + laps * SEQUENCES
    return longer if laps > 0 and gap > _SHORT_GAP and fills_the_time(longer, pace) else gap


def _like_a_restart(gap: int, sequence: int) -> bool:
    return gap > _SHORT_GAP and sequence < _RESTART_SHARE * gap
