# SPDX-License-Identifier: GPL-3.0-or-later
"""The other ways to read a burst that has failed.

The preamble and the pilots may leave the offset in doubt, and interference may be mistaken for
signal or the reverse. The frame's own header and CRC settle it.
"""

import math
from collections.abc import Iterator

from ..estimators.periodic import better_delay
from ..link.layout import Layout
from ..sync.body import SyncHypothesis, likeliest_hypotheses
from ..sync.interference import Effort, suppress
from ..sync.preamble import Burst, only, padded_by, preamble_of
from ..sync.search import find_bursts
from .batch import FrameResult


def _other_cleanings(layout: Layout, best: FrameResult) -> Iterator[SyncHypothesis]:
    burst, alignment, _, found, _ = best.hypothesis
    if burst.effort == Effort.OFF:
        return
    if found and found.power < 2:
        yield SyncHypothesis(burst, alignment, burst.samples, None)
    samples, more = suppress(layout, burst.samples, alignment.frequency, Effort.LAST_RESORT)
    if more and abs(more.power - (found.power if found else 0)) > 0.02:
        yield SyncHypothesis(burst, alignment, samples, more)


def _other_frequencies(layout: Layout, best: FrameResult) -> Iterator[SyncHypothesis]:
    tried = best.hypothesis
    for frequency in () if best.header else tried.burst.other_frequencies:
        alignment = preamble_of(layout).realigned(tried.samples, frequency)
        lacking = max(0, math.ceil(alignment.start - tried.alignment.start))
        yield tried._replace(alignment=alignment, samples=padded_by(tried.samples, lacking))


def _other_centres(layout: Layout, best: FrameResult) -> Iterator[SyncHypothesis]:
    for centre in range(1, int(best.bodies.doppler_centres[best.row])):
        yield best.hypothesis._replace(doppler_centre=centre)


def _other_taps(layout: Layout, best: FrameResult) -> Iterator[SyncHypothesis]:
    alignment, shift = best.hypothesis.alignment, 0
    if layout.streams == 2:  # the second preamble is a chip late, and may have been the stronger
        shift = 1
    elif layout.pilot_rows and layout.clean_taps == layout.taps:
        shift = better_delay(best.snapshots, alignment.strongest_tap)
    if shift:
        moved = alignment._replace(strongest_tap=alignment.strongest_tap + shift)
        yield best.hypothesis._replace(alignment=moved)


def each_antenna_alone(layout: Layout, burst: Burst) -> Iterator[SyncHypothesis]:
    """The burst as each antenna that finds it has it, with a timing of its own."""
    for antenna in range(len(burst.samples)):
        found = find_bursts(layout, only(burst.samples, {antenna}), burst.effort != Effort.OFF)
        for each in likeliest_hypotheses(layout, found[:1]):
            yield each._replace(burst=each.burst._replace(offset=burst.offset + each.burst.offset))


def _single_antennas(layout: Layout, best: FrameResult) -> Iterator[SyncHypothesis]:
    """Antennas that are out of step by whole bursts agree on the pilots, and not on the data."""
    *others, strongest = sorted(best.antenna_snrs)
    if layout.streams == 1 < max(others, default=0) and (not best.header or best.snr < strongest):
        yield from each_antenna_alone(layout, best.hypothesis.burst)


RETRIES = (_other_cleanings, _other_frequencies, _other_centres, _other_taps, _single_antennas)
