# SPDX-License-Identifier: GPL-3.0-or-later
"""An estimator for the usual, periodic pilots. Use it as `estimator.py:estimate`."""

import numpy as np
from gnuradio import otfs


def estimate(samples, pilots):
    grid, delays = pilots.grid, np.arange(pilots.taps)
    # Least squares on the pilot before, between and after the symbols.
    heard = samples[..., pilots.snapshot_starts[:, None] + delays]  # (frames, antennas, N + 1, L)
    snapshots = np.fft.ifft(np.fft.fft(heard) / np.fft.fft(pilots.sequence))
    # What a straight line does not explain is noise. Delays that hold little else are dropped.
    tap_noise = np.mean(abs(np.diff(snapshots, 2, axis=2)) ** 2, axis=(2, 3), keepdims=True) / 6
    snapshots *= np.mean(abs(snapshots) ** 2, axis=2, keepdims=True) > 2 * tap_noise
    # A straight line through each symbol, from the snapshot before it to the one after.
    first = pilots.lead + grid.guard_len - pilots.snapshot_starts[0] - delays.mean()
    share = (first + np.arange(grid.delay_bins)[:, None]) / grid.symbol_len
    before, after = snapshots[:, :, None, :-1, None], snapshots[:, :, None, 1:, None]
    taps = before + share * (after - before)  # (frames, antennas, streams, N, M, L)
    return otfs.ChannelState.from_taps(pilots.waveform, taps, pilots.taps * tap_noise[:, :, 0, 0])


estimate.pilots, estimate.streams = otfs.pilots.Periodic, 1  # any other link is refused
