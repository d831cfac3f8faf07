# SPDX-License-Identifier: GPL-3.0-or-later
"""One pass over a burst, and the other ways to read one that fails.

The preamble and the pilots may leave the offset in doubt, and interference may be mistaken for
signal or the reverse. The frame's own header and CRC settle it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..estimators.base import Quality
from ..estimators.periodic import better_delay
from ..link.layout import layout_of
from ..sync.interference import Effort, suppress
from ..sync.synchronize import Alignment, Arrival, Attempt, padded_by, synchronizer_of
from .decoder import FirstPass, FrameDecoder

_BETTER_EVM = 0.9  # the share of the EVM under which another reading is better, and not just lucky


class Reading(NamedTuple):
    """What one attempt made of a burst."""

    attempt: Attempt
    doppler_centre: int
    arrival: Arrival
    quality: Quality
    snapshots: np.ndarray
    first: FirstPass


def read_frames(
    decoder: FrameDecoder, attempts: Sequence[Attempt], doppler_centre: int = 0
) -> list[Reading]:
    """Take each burst through the receiver once, with no extra rounds."""
    if not attempts:
        return []
    layout = decoder.layout
    bodies, arrivals = synchronizer_of(layout).read(attempts, doppler_centre)
    channel, snapshots, qualities = decoder.estimate(bodies, layout.pilots)
    lost = [each.interference.lost_share if each.interference else 0.0 for each in attempts]
    if any(lost):
        channel = channel.changed(more_noise=np.array(lost))
    passes = decoder.first_pass(layout.pilots.cells_of(bodies), channel)
    readings = []
    for i, (first, quality) in enumerate(zip(passes, qualities, strict=True)):
        # The pilots repeat, so whatever distorts them passes for channel. Data shows it.
        if extra := lost[i] + (first.soft.excess if first.soft else 0):
            quality = quality._replace(snr=quality.snr / (1 + quality.snr * extra))
        readings.append(
            Reading(attempts[i], doppler_centre, arrivals[i], quality, snapshots[i], first)
        )
    return readings


def best_reading(decoder: FrameDecoder, failed: Reading) -> Reading:
    """Try what else a burst may be, until its CRC holds. Return the best that was tried."""
    best = failed
    for others in (_other_cleanings, _other_frequencies, _other_centres, _other_taps):
        for attempt, centre in others(decoder, best):
            [reading] = read_frames(decoder, [attempt], centre)
            outcome, before = reading.first.outcome, best.first.outcome
            if outcome.payload is not None:
                return reading
            if outcome.header and not outcome.evm >= _BETTER_EVM * before.evm:
                best = reading
    return best


def _other_cleanings(decoder: FrameDecoder, best: Reading) -> Iterator[tuple[Attempt, int]]:
    burst, alignment, _, found = best.attempt
    if burst.effort == Effort.OFF:
        return
    if found and found.power < 2:
        yield Attempt(burst, alignment, burst.samples, None), 0
    samples, more = suppress(
        layout_of(decoder.layout.pilots), burst.samples, alignment.frequency, Effort.LAST_RESORT
    )
    if more and abs(more.power - (found.power if found else 0)) > 0.02:
        yield Attempt(burst, alignment, samples, more), 0


def _other_frequencies(decoder: FrameDecoder, best: Reading) -> Iterator[tuple[Attempt, int]]:
    attempt, synchronizer = best.attempt, synchronizer_of(decoder.layout)
    if best.first.outcome.header is None:
        for frequency in attempt.burst.other_frequencies:
            alignment = Alignment(
                *synchronizer.preamble.realign(synchronizer.beam(attempt.samples), frequency)
            )
            lacking = max(0, math.ceil(alignment.start - attempt.alignment.start))
            samples = padded_by(attempt.samples, lacking)
            yield attempt._replace(alignment=alignment, samples=samples), 0


def _other_taps(decoder: FrameDecoder, best: Reading) -> Iterator[tuple[Attempt, int]]:
    alignment, layout = best.attempt.alignment, layout_of(decoder.layout.pilots)
    if layout.streams == 2:  # the second preamble is a chip late, and may have been the stronger
        moved = alignment._replace(strongest_tap=alignment.strongest_tap + 1)
        yield best.attempt._replace(alignment=moved), best.doppler_centre
    is_cyclic = layout.pilot_rows and layout.streams == 1 and layout.clean_taps == layout.taps
    if is_cyclic and (shift := better_delay(best.snapshots, alignment.strongest_tap)):
        moved = alignment._replace(strongest_tap=alignment.strongest_tap + shift)
        yield best.attempt._replace(alignment=moved), best.doppler_centre


def _other_centres(decoder: FrameDecoder, best: Reading) -> Iterator[tuple[Attempt, int]]:
    for centre in range(1, best.arrival.doppler_centres):
        yield best.attempt, centre
