# SPDX-License-Identifier: GPL-3.0-or-later
"""From a burst as it arrived to its body at the chip rate, free of offsets and interference.

The preamble has given the timing and the frequency offset. The pilots refine the second.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from ..dsp.pulse import pulse_taps
from ..link.layout import Layout
from .interference import Effort, Interference, suppress
from .level import Level, level_of
from .preamble import FEW_BURSTS, Alignment, Burst

_PHASES = 256  # of a sample, at which the matched filter is tabulated


class SyncHypothesis(NamedTuple):
    """One way to read a burst."""

    burst: Burst
    alignment: Alignment
    samples: np.ndarray  # the burst's, cleaned of `interference`
    interference: Interference | None
    doppler_centre: int = 0  # which of those that the pilots allow, from the likeliest on


class Bodies(NamedTuple):
    """F bursts, synchronized."""

    samples: np.ndarray  # (F, antennas, body_len), each of power 1
    hypotheses: Sequence[SyncHypothesis]
    offsets: np.ndarray  # (F,): where in the stream each began, by the strongest path
    frequencies: np.ndarray  # (F,): the offsets, in cycles a chip
    doppler_centres: np.ndarray  # (F,): how many the pilots allow
    levels: np.ndarray  # (F, antennas, 3): the fields of `Level`
    loudest: list[Level]  # of each burst's antenna that is nearest to clipping

    def antenna_levels(self, row: int) -> list[Level]:
        """Of one burst."""
        return [Level(*each) for each in self.levels[row].tolist()]


def likeliest_hypotheses(layout: Layout, bursts: Sequence[Burst]) -> list[SyncHypothesis]:
    """For each burst that has an alignment. A train gets one look for interference in all."""
    peaky = [True] * len(bursts)
    if len(bursts) >= FEW_BURSTS and bursts[0].effort != Effort.OFF:
        rows = _kernels.are_peaky(
            [it.samples[row] for it in bursts for row in range(len(it.samples))]
        )
        peaky = np.reshape(rows, (len(bursts), -1)).any(axis=1).tolist()
    hypotheses = []
    for burst, is_peaky in zip(bursts, peaky, strict=True):
        if alignment := burst.alignment:
            cleaned: Any = burst.samples, None
            if is_peaky or burst.effort != Effort.QUICK:
                cleaned = suppress(layout, burst.samples, alignment.frequency, burst.effort)
            hypotheses.append(SyncHypothesis(burst, alignment, *cleaned))
    return hypotheses


def read_bodies(layout: Layout, hypotheses: Sequence[SyncHypothesis]) -> Bodies:
    """Apply the matched filter. The hypotheses, one or more, share their `doppler_centre`."""
    shape, centre = (len(hypotheses), len(hypotheses[0].samples)), hypotheses[0].doppler_centre
    bodies = np.empty((*shape, layout.body_len), np.complex64)
    rows = [each.samples[antenna] for each in hypotheses for antenna in range(shape[1])]
    found = _reader_of(layout)(rows, [each.alignment for each in hypotheses], centre, bodies)
    figures = np.fromiter(itertools.chain(*found), float).reshape(*shape, -1)
    frequencies, centres, levels = figures[:, 0, 0], figures[:, 0, 1], figures[..., 2:]
    for i, each in enumerate(hypotheses):
        if not layout.pilot_rows:  # the kernel knows only the periodic pilot
            residue, centres[i] = layout.pilots.centre_doppler(bodies[i], centre)
            frequencies[i] += residue
        if each.interference:
            levels[i] = [level_of(row) for row in each.burst.samples]
    offsets = np.array([each.burst.offset + each.alignment.start for each in hypotheses])
    loudest = map(Level._make, levels[range(shape[0]), levels[..., 1].argmax(axis=1)].tolist())
    return Bodies(bodies, hypotheses, offsets, frequencies, centres, levels, list(loudest))


@functools.lru_cache(maxsize=16)
def _reader_of(layout: Layout) -> "_kernels.BodyReader":
    grid = layout.grid
    shape = _kernels.BodyShape(
        silence=layout.silence,
        preamble_len=layout.preamble.size,
        body_len=layout.body_len,
        lead=layout.lead,
        guard_len=grid.guard_len,
        delay_bins=grid.delay_bins,
        symbols=grid.doppler_bins,
        pilot_rows=layout.pilot_rows,
        taps=layout.taps,
        pilot_step=layout.streams,
        clean_taps=layout.clean_taps,
    )
    return _kernels.BodyReader(shape, pulse_taps(np.arange(_PHASES) / _PHASES))
