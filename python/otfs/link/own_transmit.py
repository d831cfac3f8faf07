# SPDX-License-Identifier: GPL-3.0-or-later
"""From frames whose cells are all the user's to the samples that a radio sends."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .. import _kernels
from ..common.arrays import as_rows
from ..common.checks import whole_number
from ..dsp.grid import as_frames
from ..dsp.modem import modulate
from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP, pulse_taps
from ..waveforms import make_waveform
from ..waveforms.base import Waveform
from .own_format import BACKOFF_STEP_DB, NUMBERS, Label, OwnLayout, own_layout
from .settings import DEFAULT_AMPLITUDE, Link
from .transmit import LeadIn, check_amplitude

PEAK = 0.95  # of full scale: what a frame may reach

_PULSE = pulse_taps() * np.float32(np.sqrt(SAMPLES_PER_CHIP))
_HEADROOM = 4.0  # no chips of size 1 give a sample so large


def _shaped(chips: np.ndarray, amplitude: float) -> np.ndarray:
    samples = np.empty(SAMPLES_PER_CHIP * chips.size, np.complex64)
    _kernels.shape_pulses(chips, _PULSE * np.float32(amplitude), samples)
    return samples


def backoff_steps(frame: np.ndarray, amplitude: float) -> int:
    """By how many steps a modulated frame must be scaled down to stay under PEAK once shaped."""
    largest = float(np.abs(frame.view(np.float32)).max())
    if largest * amplitude * _HEADROOM <= PEAK:
        return 0
    chips = np.zeros(frame.size + 2 * HALF_SPAN, np.complex64)
    chips.view(np.float32)[: 2 * frame.size] = frame.view(np.float32) / np.float32(largest)
    peak = float(np.abs(_shaped(chips, 1 / _HEADROOM)).max()) * _HEADROOM * largest * amplitude
    return max(0, math.ceil(20 * math.log10(peak / PEAK) / BACKOFF_STEP_DB))


def own_burst(layout: OwnLayout, frame: np.ndarray, label: Label, amplitude: float) -> np.ndarray:
    """The burst of one modulated frame: (frame_len,) -> (burst_len,)."""
    symbols, guard = scipy.fft.ifft(layout.probe_cells(label), norm="ortho"), layout.probe_guard
    probes = np.concatenate([symbols[:, -guard:], symbols, symbols[:, :guard]], axis=1)
    chips = np.zeros(layout.burst_chips, np.complex64)
    for start, part in (
        (0, layout.preamble),
        (layout.head_at, probes[: layout.heads]),
        (layout.frame_at, frame * np.float32(10 ** (-label.backoff_db / 20))),
        (layout.tail_at, probes[layout.heads :]),
    ):
        chips[start : start + part.size] = part.ravel()
    return _shaped(chips, amplitude)


def _cells_of(link: Link, frames: Any) -> tuple[np.ndarray, Waveform]:
    """(F, M*N) and their waveform, from whole frames or from symbols to go beside the pilots."""
    grid = link.grid
    if isinstance(frames, list | tuple) and not frames:
        frames = np.zeros((0, grid.cells))
    try:
        cells, with_room = as_frames(grid, frames), None
    except ValueError as error:
        cells, with_room = _with_pilots(link, frames, error), link.frame_layout.waveform
    if cells.ndim > 2:
        raise ValueError(f"frames must have the shape (F, {grid.cells}), not {cells.shape}")
    return np.atleast_2d(cells), with_room or make_waveform(link.parts[0], grid)


def _with_pilots(link: Link, symbols: Any, refusal: ValueError) -> np.ndarray:
    """`refusal` says why they are not whole frames."""
    try:
        length, shape = link.data_cells, np.shape(symbols)
    except ValueError:  # the grid has no room for pilots, or the rows are ragged
        raise refusal from None
    if shape[1:] != (length,) and (len(shape) != 1 or shape[0] % length):
        raise ValueError(
            f"{refusal}. Or give rows of link.data_cells = {length} symbols, as to modulate, to "
            "have the link's pilots added"
        ) from None
    rows = as_rows("frames", np.reshape(symbols, (-1, length)), length, "link.data_cells")
    return link.frame_layout.to_grid(rows)


def transmit_frames(
    link: Link,
    frames: ArrayLike,
    amplitude: float = DEFAULT_AMPLITUDE,
    *,
    first_number: int = 0,
    lead_in_s: float = 0.0,
) -> np.ndarray:
    """The samples, at `link.sample_rate`, that carry frames of one's own in bursts back to back.

    Args:
        link: an `otfs.Link` with any grid and guard. Its waveform is used.
        frames: (F, M*N), or one frame (M*N,): every cell is sent as it is, with no pilots. Or your
            symbols as for `modulate`, (F, link.data_cells) or flat: the link's pilots are added,
            for `demodulate(link, frame.samples)` and `equalize`.
        amplitude: the root mean square of the preamble, and of cells of mean power 1; up to 0.35.
            A frame that would then be clipped is scaled down, and the receiver scales it up again.
        first_number: of the first frame.
        lead_in_s: seconds of zeros, up to 1, for a radio that is slow to start. They come once,
            before the first frame: a radio sends the whole array as one burst.

    Returns:
        complex64 (lead-in + F * burst length,), for `otfs.receive_frames`.
    """
    layout, amplitude = own_layout(link), check_amplitude(amplitude)
    first_number = whole_number("first_number", first_number, 0, NUMBERS - 1)
    lead_in = LeadIn(lead_in_s, link.sample_rate)
    cells, waveform = _cells_of(link, frames)
    if link.grid.guard == "zp":
        modulate(link.grid, cells)  # refuses data in the guard's rows, whatever the waveform
    out = np.empty((len(cells), layout.burst_len), np.complex64)
    for i in range(len(cells)):
        with np.errstate(all="ignore"):
            [frame] = waveform.modulate(cells[i : i + 1])
        if not np.isfinite(frame).all():
            raise ValueError(f"frames must be finite, and frame {i} is not, or overflows")
        label = Label(first_number + i, backoff_steps(frame, amplitude))
        out[i] = own_burst(layout, frame, label, amplitude)
    return lead_in.before(out.ravel()) if len(out) else out.ravel()
