# SPDX-License-Identifier: GPL-3.0-or-later
"""What the 8-tap delay filter does to the simulator's curves, against one of 64 taps."""

import numpy as np
from gnuradio import otfs
from gnuradio.otfs.channels import paths

SWEEP = {"delay_bins": 256, "doppler_bins": 14, "guard_len": 72, "carrier": "0.8G", "speed": 500}
SWEEP |= {"pilots": "none", "header": False, "waveform": "otfs ofdm", "detector": "mmse"}
SWEEP |= {"mcs": "qpsk 16qam-1/2", "snr": [13, 15], "frames": 500, "workers": 1}

for taps in (8, 64):
    paths.KERNEL_TAPS, paths.KERNEL_LATENCY = taps, taps // 2 - 1
    paths._delay_filters.cache_clear()
    response = abs(np.fft.fft(paths.delay_filters(np.array([0.5]))[0], 1000))
    edges = 20 * np.log10(response[[350, 400, 450]])
    print(f"{taps} taps: half a sample loses {edges.round(1)} dB at 0.35, 0.4 and 0.45 of the rate")
    points = otfs.simulate(**SWEEP)["points"]
    for low, high in zip(points[::2], points[1::2], strict=True):
        rate = "ber" if low["mcs"] == "qpsk-uncoded" else "fer"
        print(f"  {low['waveform']} {low['mcs']}: {rate} {low[rate]:.3g} and {high[rate]:.3g}")
