# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether frames hold the link's pilots, without which the packet link cannot synchronize them."""

import numpy as np

from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP
from ..link.layout import CHIRP_LEN, TRAINING_PERIOD, Layout
from .preamble import Burst

NO_PILOTS = (
    "a frame lacks the link's pilots, so it cannot be synchronized and will come back on the wrong "
    "Doppler bins. Make frames with the OTFS Grid Mapper, or send cells of your own with the OTFS "
    "Frame Transmitter and OTFS Frame Receiver"
)
_LEAST_SENT = 0.8  # likeness to the pilots, of a frame that may have been scaled or distorted
_CLEAR_TRAINING = 0.7  # its likeness to itself, below which noise could hide a pilot too
_LEAST_RECEIVED = 0.4  # of that


def sent_without_pilots(layout: Layout, samples: np.ndarray) -> int:
    """How many modulated frames (F, frame_len) have other values in the pilots' cells."""
    known = np.flatnonzero(layout.pilots.known)
    pilots = layout.pilots.values[known]
    if not pilots.any():
        return 0
    cells = np.take(layout.waveform.demodulate(samples), known, axis=-1)
    return int(np.sum(~(_likeness(cells, pilots) > _LEAST_SENT)))


def arrived_without_pilots(layout: Layout, burst: Burst, body: np.ndarray) -> bool:
    """Whether a body (body_len,) lacks the periodic pilot. Of other pilots it cannot tell.

    The pilot repeats at once and in each symbol: long echoes spoil the first likeness and fast
    fading the second, but seldom both.
    """
    grid, taps = layout.grid, layout.taps
    if not layout.pilot_rows or min(grid.doppler_bins, taps) < 2 or burst.alignment is None:
        return False
    ends = body[grid.symbol_len : grid.doppler_bins * grid.symbol_len]
    ends = ends.reshape(-1, grid.symbol_len)[:, : 2 * taps]
    # Differences, since any DC that is left repeats as well.
    first, second = np.diff(ends[:, :taps]).ravel(), np.diff(ends[:, taps:]).ravel()
    likeness = _likeness(first, second)
    if likeness > _LEAST_RECEIVED:
        return False
    likeness = max(likeness, _likeness(second[taps - 1 :], second[: 1 - taps]))
    start = round(burst.alignment.start) + SAMPLES_PER_CHIP * (HALF_SPAN + CHIRP_LEN)
    training = burst.samples[0, start : start + SAMPLES_PER_CHIP * layout.training_len]
    training, period = training - training.mean(), SAMPLES_PER_CHIP * TRAINING_PERIOD
    clarity = _likeness(training[period:], training[:-period])
    return bool(clarity > _CLEAR_TRAINING and likeness < _LEAST_RECEIVED * clarity)


def _likeness(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The size of the correlation coefficient along the last axis."""
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.sum(abs(one) ** 2, axis=-1)) * np.sqrt(np.sum(abs(other) ** 2, axis=-1))
        return abs(np.sum(one * other.conj(), axis=-1)) / (sizes + 1e-30)
