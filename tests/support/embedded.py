# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame of QPSK around an impulse, through channels whose paths are known."""

from typing import NamedTuple

import numpy as np
from gnuradio import otfs
from support import air
from support.sounding import RATE, qpsk, through

GAINS = np.array([0.75, 0.5j, -0.35 + 0.2j])
DOPPLERS = np.array([0.4, -1.7, 2.3])  # bins


class Trial(NamedTuple):
    grid: otfs.Grid
    pilot: np.ndarray
    known: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    truth: object  # the channel, as `equalize` has always taken it
    noise_var: float
    window: str

    def found(self):
        return otfs.extract_paths(
            self.grid, self.pilot, self.received, RATE, self.window, known=self.known
        )

    def estimates(self, channel, method="mmse", **given):
        settings = {"constellation": "qpsk", "window": self.window, **given}
        return otfs.equalize(self.grid, self.received, channel, method, self.noise_var, **settings)

    def error_rate(self, channel, method="mmse", **given):
        data = ~self.known & (self.sent != 0)
        found = self.estimates(channel, method, **given)[data]
        return np.mean(found.view(np.float32) * self.sent[data].view(float) <= 0)


def trial(grid, delays, made_by="paths", snr_db=10, dopplers=DOPPLERS, window="rect", **pilot):
    """`made_by` "paths" is the module's channel; "ramp" is a phase ramp on the spectrum."""
    rng, delays = np.random.default_rng(pilot.pop("seed", 0)), np.array(delays, float)
    values, known = impulse(grid, **pilot)
    sent = np.where(known, values, qpsk(rng, grid))
    samples, gains = otfs.modulate(grid, sent), GAINS[: delays.size]
    shifts = np.array(dopplers)[: delays.size] / (grid.doppler_bins * grid.symbol_len)
    if made_by == "paths":
        truth = otfs.Paths(gains, delays, shifts)
        samples = otfs.apply_channel(samples, truth)
    else:
        times, lags = np.arange(grid.frame_len)[:, None], np.arange(grid.guard_len + 1)
        turned = gains * np.exp(2j * np.pi * shifts * (times - delays))
        truth = turned @ np.sinc(lags - delays[:, None])
        samples = through(samples, delays, shifts, gains)
    noise_var = 10 ** (-snr_db / 10)
    received = otfs.demodulate(grid, samples + air.noise(rng, samples.size, noise_var), window)
    return Trial(grid, values, known, sent, received, truth, noise_var, window)


def impulse(grid, guard=None, db=30, row=None, doppler=None):
    """The pilot and the known cells, both flat."""
    guard = grid.guard_len if guard is None else guard
    row = grid.data_rows // 2 if row is None else row
    known = np.zeros((grid.doppler_bins, grid.delay_bins), bool)
    dopplers = slice(None) if doppler is None else np.arange(3 - doppler, 4 + doppler)[:, None]
    known[dopplers, np.arange(row - guard, row + guard + 1) % grid.delay_bins] = True
    pilot = np.zeros(known.shape, complex)
    pilot[3, row] = 10 ** (db / 20)
    return pilot.ravel(), known.ravel()
