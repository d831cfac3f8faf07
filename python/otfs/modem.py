# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's three functions, on a bare grid or on a link with its waveform and pilots."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .channels.matrix import PathMatrix
from .common.arrays import as_given, as_rows, as_vector
from .common.checks import numeric_array
from .common.terminal import log
from .csi.known import FramePaths, KnownChannel, check_channel
from .csi.state import ChannelState, concatenated
from .dsp import modem
from .dsp.grid import Grid, as_frames
from .dsp.windows import Window, window_weights
from .link.settings import Link, grid_of
from .receivers.link_modem import (
    NO_ESTIMATOR,
    NO_KNOWN_CHANNEL,
    LinkDemodulator,
    ceiling_for,
    equalizer_for,
    has_pilots,
    modem_layout,
)
from .reception.equalizer import SINGULAR_MESSAGE, Equalizer, SingularChannelWarning, frames_at_once


class _Pair(NamedTuple):
    cells: np.ndarray
    channel: ChannelState | None


class Demodulated(_Pair):
    """A link's received cells and their channel. It remembers the `window` for `equalize`."""

    window: Window = "rect"


def modulate(grid: Grid | Link, frames: ArrayLike) -> np.ndarray:
    """The OTFS modulator, S = A_CP X F_N^H: a unitary IDFT of each delay row, then the guard.

    Args:
        grid: an `otfs.Grid` of M delay bins and N Doppler bins. Or an `otfs.Link`, whose pilots
            are added and whose waveform is used.
        frames: (..., M*N), each the matrix X in column order, so that cell (delay k, Doppler l) is
            at index l*M + k. With guard "zp", the guard's rows must be zero. With a Link, your
            symbols alone: (..., link.data_cells), or several frames of them in one flat stream.

    Returns:
        Samples, complex64 (..., grid.frame_len), one for each delay bin, at the cells' mean power.
        A flat stream stays flat.
    """
    if not isinstance(grid, Link):
        return modem.modulate(grid, frames)
    layout = modem_layout(grid)
    symbols, shape = _as_frames("frames", frames, grid.data_cells, "link.data_cells")
    return layout.waveform.modulate(layout.to_grid(symbols)).reshape(shape(grid.grid.frame_len))


def demodulate(
    grid: Grid | Link, samples: ArrayLike, window: Window = "rect", *, estimator: Any = None
) -> Any:
    """The OTFS demodulator: drop the guard, scale symbol n by w[n], take a DFT of each delay row.

    Args:
        grid: an `otfs.Grid` of M delay bins and N Doppler bins. Or an `otfs.Link`, whose pilots
            give the timing and the channel.
        samples: (..., grid.frame_len), each row starting at a frame's first sample. With a Link a
            frame may be early or late by less than the pilot's period, and a flat array is one
            stream of frames, whose unfinished last one is dropped.
        window: w, as a name such as "hann" or as N weights; see `window_weights`.
        estimator: with a Link, a name, `"my.py:name"` or a function. None is that of its pilots.

    Returns:
        The received cells, complex64 (..., M*N), ordered as for `modulate` and not equalized. With
        a Link, the pair `(cells, channel)` for `equalize`; the second is an `otfs.ChannelState`.
    """
    if not isinstance(grid, Link):
        if estimator is not None:
            raise ValueError(NO_ESTIMATOR)
        return modem.demodulate(grid, samples, window)
    layout, length = modem_layout(grid), grid.grid.frame_len
    weights = window_weights(window, grid.grid.doppler_bins)
    given: Any = (
        as_vector("samples", samples, np.complex64) if np.shape(samples) != (1, length) else samples
    )
    stream = given if np.ndim(given) == 1 and np.size(given) >= length else None
    whole = given if stream is None else stream[: stream.size - stream.size % length]
    frames, shape = _as_frames("samples", whole, length, "grid.frame_len")
    if has_pilots(layout) and len(frames):
        symbols, channel = _with_channel(grid, estimator, frames, stream)
    elif estimator is None:
        symbols, channel = layout.pilots.symbols_of(frames), None
    else:
        raise ValueError(NO_ESTIMATOR)
    cells = layout.waveform.from_symbols(symbols * weights[:, None])
    result = Demodulated(cells.reshape(shape(grid.grid.cells)), channel)
    result.window = window
    return result


def equalize(
    grid: Grid | Link,
    frames: Any,
    paths: Any = None,
    method: Any = "zf",
    noise_var: float = 0.0,
    window: Window = "rect",
    *,
    unbiased: bool = False,
    constellation: Any = None,
    max_gain_db: float | str | None = "usual",
    known: ArrayLike | None = None,
    pilot: ArrayLike | None = None,
) -> np.ndarray:
    """Estimate the cells x that were sent from the received ones, y = H x + noise.

    Args:
        grid: the `otfs.Grid` or the `otfs.Link` that was given to `demodulate`.
        frames: y, its output, (..., M*N). With a Link, all that it returned, or just the cells.
        paths: `Paths`, with every frame starting at t = 0; likewise the list that
            `extract_paths` gives; or taps h(t, l) of shape (frame_len, L), with the leading axes of
            `frames` if each frame has its own; or a `PathMatrix`, for `frames` of shape
            (..., antennas, M*N). Two streams give (..., 2, M*N). With a Link it is the
            channel that `demodulate` returned, and may be left out if `frames` holds it. The
            `paths` of a `ReceivedFrame` go with its `cells`, whatever their waveform.
        method: "zf" is H^-1 y and "mmse" is (H^H H + noise_var I)^-1 H^H y, both exact. "one_tap"
            divides each subcarrier, as if the channel were still within a symbol. "ep" is
            expectation propagation, which is unbiased and makes the fewest errors. "mp" is
            message passing, and "mrc" the rake with maximal-ratio combining. `"my.py:name"` or a
            function is a detector of your own.
        noise_var: of one sample, before the window; symbols are taken to have unit mean power.
            With a Link the pilots tell it, and this is the least to assume.
        window: as given to `demodulate`. It is undone first, which makes the noise white again.
        unbiased: scale the estimates so that hard decisions need no correction. With a Link
            they always are.
        constellation: for "ep", "mp" and "mrc": a name such as "qpsk", or an array of points.
        max_gain_db: a ceiling, from 0 to 200, on how far zero forcing may amplify noise in any
            direction, beside a flat channel of the frame's mean power. 30 suits fading channels. A
            symbol whose inverse is within it stays exact. It holds for "zf", and for "mmse" and
            "one_tap" while `noise_var` is 0. None is the exact inverse, which is useless on a
            channel that moves fast. "usual" is None with a Grid, and 30 with a Link.
        known: true for the cells that hold no data, (M*N,) or (N, M), as for `extract_paths`.
            Their echoes are then taken out, and they are not decided. It is for a Grid.
        pilot: what those cells hold, of the same shape. None is zeros.

    Returns:
        The estimates of x, complex64 (..., M*N), or (..., 2, M*N) for two streams. With a Link,
        the symbols that `modulate` was given, (..., link.data_cells).

    Warns:
        SingularChannelWarning: if a null in the channel makes the inverse meaningless.
    """
    if isinstance(frames, Demodulated):
        if isinstance(paths, str) or callable(paths):  # as in equalize(link, heard, "mmse")
            paths, method = None, paths
        window = frames.window if isinstance(window, str) and window == "rect" else window
        frames, paths = frames.cells, frames.channel if paths is None else paths
    options: dict[str, Any] = {"method": method, "noise_var": noise_var, "window": window}
    options |= {"unbiased": unbiased, "constellation": constellation}
    options["max_gain_db"] = ceiling_for(grid, max_gain_db)
    if isinstance(paths, FramePaths) and paths.waveform.grid == grid_of(grid):
        grid, equalizer = grid_of(grid), Equalizer(paths.waveform, None, **options)
    else:
        equalizer = equalizer_for(grid, **options)
    if known is not None or pilot is not None:
        equalizer.take_as_known(known, pilot)
    if isinstance(grid, Link):
        return _equalize_link(grid, equalizer, frames, paths)
    return _equalize_grid(grid, equalizer, frames, paths)


def _equalize_grid(grid: Grid, equalizer: Equalizer, frames: Any, paths: Any) -> np.ndarray:
    if not isinstance(paths, PathMatrix):
        cells = as_frames(grid, frames)
        channel = check_channel(equalizer.waveform, paths, cells.shape[:-1])
        estimates = _equalize(equalizer, cells.reshape(-1, 1, grid.cells), channel)
        return as_given(estimates.reshape(cells.shape), frames)
    cells, (antennas, streams) = numeric_array("frames", frames, np.complex64), paths.shape
    if antennas == 1 and cells.shape[-2:] != (1, grid.cells):
        cells = cells[..., None, :]
    if cells.shape[-2:] != (antennas, grid.cells):
        raise ValueError(
            f"frames must end in the axes ({antennas}, {grid.cells}), a row for each of the "
            f"channel's antennas; not have shape {cells.shape}"
        )
    channel = check_channel(equalizer.waveform, paths)
    estimates = _equalize(equalizer, cells.reshape(-1, antennas, grid.cells), channel)
    return estimates.reshape(*cells.shape[:-2], *([streams] if streams > 1 else []), grid.cells)


def _equalize_link(link: Link, equalizer: Equalizer, frames: Any, paths: Any) -> np.ndarray:
    layout = link.frame_layout
    cells, shape = _as_frames("frames", frames, link.grid.cells, "grid.cells")
    if not isinstance(paths, ChannelState):
        if has_pilots(layout):
            raise ValueError(f"give equalize all that demodulate returned: {NO_KNOWN_CHANNEL}")
    elif len(paths) != len(cells) or paths.waveform is not layout.waveform:
        raise ValueError(
            f"paths must be the channel that demodulate gave for these {len(cells)} frames, with "
            f"this link; it has {len(paths)} frames on a grid of {paths.grid}"
        )
    channel = check_channel(layout.waveform, paths, (len(cells),))
    estimates = _equalize(equalizer, cells[:, None], channel)
    return layout.from_grid(estimates[:, 0]).reshape(shape(link.data_cells))


def _equalize(equalizer: Equalizer, cells: np.ndarray, channel: KnownChannel) -> np.ndarray:
    """(F, antennas, M*N) -> (F, streams, M*N), a few frames at a time. Each starts at t = 0."""
    step, is_singular = frames_at_once(equalizer.waveform.grid, channel), False
    each = channel if isinstance(channel, ChannelState) and len(channel) > 1 else None
    if each and len(each) != len(cells):
        raise ValueError(f"paths has the channel of {len(each)} frames, not of {len(cells)}")
    estimates = np.empty((len(cells), channel.shape[1], cells.shape[2]), np.complex64)
    state = None
    for start in range(0, len(cells), step):
        rows = slice(start, start + step)
        if each or not state or len(state) != len(cells[rows]):
            starts = np.zeros(len(cells[rows]))
            state, align = equalizer.prepare(each[rows] if each else channel, starts)
        estimates[rows] = equalizer(cells[rows], state, align)
        is_singular |= bool(state.singular.any())
    if is_singular:
        warnings.warn(SINGULAR_MESSAGE, SingularChannelWarning, stacklevel=4)
    return estimates


def _as_frames(name: str, values: Any, length: int, meaning: str) -> tuple[np.ndarray, Any]:
    """Rows (F, length), and a function that gives their shape as it was, with another length."""
    if np.ndim(values) == 1 and np.size(values) % length == 0:
        rows = as_rows(name, np.reshape(values, (-1, length)), length, meaning)
        return rows, lambda other: len(rows) * other
    array = as_rows(name, values, length, meaning)
    return array.reshape(-1, length), lambda other: (*array.shape[:-1], other)


def _batches(link: Link, frames: int) -> list[slice]:
    step = link.frame_layout.batch
    return [slice(start, min(start + step, frames)) for start in range(0, frames, step)]


def _with_channel(
    link: Link, estimator: Any, frames: np.ndarray, stream: np.ndarray | None
) -> tuple[np.ndarray, ChannelState]:
    """The symbols (F, N, M) and the channel of separate `frames`, or of those in a `stream`."""
    faults: dict[str, str] = {}
    reader = LinkDemodulator(link, estimator, lambda name, text, _: faults.update({name: text}))
    symbols, channels = zip(
        *(
            reader.separate(frames[rows])
            if stream is None
            else reader.stream(stream[rows.start * link.grid.frame_len :], rows.stop - rows.start)
            for rows in _batches(link, len(frames))
        ),
        strict=True,
    )
    for message in faults.values():
        log.warning("OTFS demodulate: %s", message)
    return np.concatenate(symbols), concatenated(channels)
