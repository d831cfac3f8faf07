# SPDX-License-Identifier: GPL-3.0-or-later
"""The text of a file with a user's parts."""

CODE = """
import numpy as np
from gnuradio import otfs


def detect(received, channel, prior):
    mean, gain = channel.solve(received, channel.noise_var)
    return mean / gain, 1 / gain - 1


def fails(received, channel, prior):
    return 1 / 0


class SingleCarrier(otfs.Waveform):
    def to_time(self, cells):
        return cells

    from_time = to_time


class FirstRow(otfs.Pilots):
    def place(self):
        values = np.zeros((self.grid.doppler_bins, self.grid.delay_bins))
        values[:, 0] = 1
        return values != 0, values


def one_gain(samples, pilots):
    gain = pilots.cells_of(samples)[..., pilots.known].mean(axis=-1)
    taps = gain[..., None, None, None, None] * np.ones((pilots.grid.doppler_bins, 1, 1))
    return otfs.ChannelState.from_taps(pilots.waveform, taps, 0.25)
"""
