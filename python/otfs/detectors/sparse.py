# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame's channel as lists of where each cell is heard: what `mp` and `mrc` work on.

An observation is a received cell or sample. Arrays of them are flat, with the antennas in turn.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..csi.state import ChannelState
from ..waveforms.pilot_rows import WithPilotRows

MAX_ENTRIES = 2**25  # of the channel, that are looked at for one frame
_LEFT_OUT = 0.05  # of the noise: weaker interference is not worth an edge


class Echoes(NamedTuple):
    """Each delay row of each stream, as it arrives with each delay at each antenna."""

    gains: np.ndarray  # (streams * M, branches, N), by the symbol in which it arrives
    rows: np.ndarray  # (streams * M, branches): in which of antennas * M rows
    late: np.ndarray  # likewise: how many symbols after the one in which it was sent


class Graph(NamedTuple):
    """The strongest entries of H, laid out as `Graph` in include/gnuradio/otfs/detectors.h."""

    gains: np.ndarray
    targets: np.ndarray
    late: np.ndarray | None
    left_out: float  # the power of the other entries, in one observation


def echoes_of(channel: ChannelState) -> Echoes:
    """The taps that are not zero, by the row that they carry."""
    grid, size, links = channel.grid, channel.grid.delay_bins, channel.antennas * channel.streams
    _check_entries(links * grid.cells, channel.source.series.taps, "taps")
    [taps] = channel.source.by_pair(channel.source.circular_taps())
    taps = taps.reshape(*channel.shape, -1, size, taps.shape[-1])
    used = taps.any(axis=(1, 2, 3))
    antennas, lags = np.nonzero(used if used.any() else ~used)
    late, rows = np.divmod(np.arange(size)[:, None] + lags, size)
    gains = np.moveaxis(taps[antennas, :, :, rows, lags], 2, 0)
    return Echoes(
        np.ascontiguousarray(gains, np.complex64).reshape(-1, lags.size, grid.doppler_bins),
        np.tile(antennas * size + rows, (channel.streams, 1)),
        np.tile(late % (grid.block_len // size), (channel.streams, 1)),
    )


def by_rows(channel: ChannelState, values: np.ndarray) -> np.ndarray:
    """Cells or samples of some streams or antennas, as (their number * M, N)."""
    matrices = values.reshape(-1, channel.grid.doppler_bins, channel.grid.delay_bins)
    return np.ascontiguousarray(matrices.swapaxes(1, 2)).reshape(-1, channel.grid.doppler_bins)


def from_rows(channel: ChannelState, rows: np.ndarray) -> np.ndarray:
    """Undo `by_rows`: (streams, M*N)."""
    matrices = rows.reshape(-1, channel.grid.delay_bins, channel.grid.doppler_bins)
    return matrices.swapaxes(1, 2).reshape(-1, channel.grid.cells)


def doppler_graph(channel: ChannelState, neighbours: int) -> Graph:
    """For OTFS, with cells `by_rows`: an echo, at most a symbol late, convolves along Doppler."""
    echoes, length = echoes_of(channel), channel.grid.doppler_bins
    spectra = scipy.fft.fft(echoes.gains, norm="forward").reshape(len(echoes.gains), -1)
    powers = np.mean(abs(spectra.reshape(channel.streams, -1, spectra.shape[1])) ** 2, axis=1)
    order = np.argsort(-powers, axis=1)
    ranked = np.take_along_axis(powers, order, 1).sum(axis=0, dtype=float) / channel.antennas
    count = _edges_needed(ranked, ranked.sum(), channel.noise_var[0], neighbours)
    chosen = np.repeat(np.sort(order[:, :count]), channel.grid.delay_bins, axis=0)
    branches, shifts = np.divmod(chosen, length)
    return Graph(
        np.take_along_axis(spectra, chosen, 1),
        (np.take_along_axis(echoes.rows, branches, 1) * length + shifts).astype(np.int32),
        np.take_along_axis(echoes.late > 0, branches, 1),
        float(ranked[count:].sum()),
    )


def probed_graph(channel: ChannelState, unknown: np.ndarray, neighbours: int) -> Graph:
    """For any waveform, by sending the `unknown` (streams, M*N) cells through the channel.

    The targets are indices of `observed`.
    """
    cells, antennas = channel.grid.cells, channel.antennas
    reach = next(_probes(channel))[1].shape[1]
    _check_entries(unknown.size, antennas * reach, "cells at which each is heard")
    most = min(neighbours, antennas * reach)
    gains = np.zeros((unknown.size, most), np.complex64)
    targets, total = np.zeros(gains.shape, np.int32), 0.0
    for group, windows in _probes(channel):
        windows = np.hstack([windows + antenna * cells for antenna in range(antennas)])
        for stream, wanted in enumerate(unknown[:, group]):
            if wanted.any():
                sent = np.zeros((1, *unknown.shape), np.complex64)
                sent[0, stream, group[wanted]] = 1
                heard = observed(channel, channel.apply(sent))[windows[wanted]]
                powers = heard.real**2 + heard.imag**2
                strongest = np.argsort(-powers, axis=1)[:, :most]
                columns = stream * cells + group[wanted]
                gains[columns] = np.take_along_axis(heard, strongest, 1)
                targets[columns] = np.take_along_axis(windows[wanted], strongest, 1)
                total += float(powers.sum(dtype=float)) / (antennas * cells)
    ranked = np.sum(abs(gains) ** 2, axis=0, dtype=float) / (antennas * cells)
    count = _edges_needed(ranked, total, channel.noise_var[0], most)
    left_out = max(total - float(ranked[:count].sum()), 0.0)
    return Graph(gains.T[:count].copy(), targets.T[:count].copy(), None, left_out)


def observed(channel: ChannelState, received: np.ndarray) -> np.ndarray:
    """Received cells as the flat observations of `probed_graph`."""
    waveform, grid = channel.waveform, channel.grid
    if isinstance(waveform, WithPilotRows):
        received = waveform.by_symbol(received.reshape(-1, grid.doppler_bins, grid.delay_bins))
    return received.ravel()


def _probes(channel: ChannelState) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Groups of cells that do not overlap, each with the cells at which they may be heard."""
    waveform, size = channel.waveform, channel.grid.delay_bins
    index = np.arange(channel.grid.cells).reshape(-1, size)
    if not waveform.keeps_rows:
        is_whole = waveform.spread == "frame" or waveform.block_len > size
        index = index.reshape(1, -1) if is_whole else index
        yield from ((group, index) for group in index.T)
        return
    lags = np.arange(min(channel.source.series.taps, size))
    runs = np.array_split(np.arange(size), size // lags.size)
    for place in range(runs[0].size):
        rows = np.array([run[place] for run in runs if place < run.size])
        windows = index.T[(rows[:, None] + lags) % size].reshape(rows.size, -1)
        yield from ((group, windows) for group in index[:, rows])


def _edges_needed(ranked: np.ndarray, total: float, noise_var: float, most: int) -> int:
    """How many of the powers, strongest first, leave out nothing that matters."""
    matters = total - np.cumsum(ranked) > max(_LEFT_OUT * noise_var, 1e-6 * total)
    return min(int(np.count_nonzero(matters)) + 1, most, ranked.size)


def _check_entries(cells: int, each: int, what: str) -> None:
    if cells * each > MAX_ENTRIES:
        raise ValueError(
            f"mp and mrc take a channel of up to {MAX_ENTRIES:,} entries, and this waveform has "
            f"{cells:,} cells times {each:,} {what}: use a smaller grid, or the detector ep"
        )
