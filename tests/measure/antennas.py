# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames lost with two antennas on Hashimoto's set-up, through the whole link, and the bit
error rate of 2 x 2 on Ramachandran and Chockalingam's."""

import argparse

from gnuradio import otfs
from support import trials

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=4000, help="at each point")
    frames = parser.parse_args().frames
    for streams, snr_db in ((1, 9.3), (2, 13.5)):
        link = otfs.Link(otfs.Grid(256, 14, 17), streams=streams)
        packets, _ = trials.over_antennas(link, "16qam-1/2", trials.hashimoto(2, snr_db), frames)
        print(
            f"{streams} streams at {snr_db} dB: lost {frames - len(packets)} of {frames}",
            flush=True,
        )
    for snr_db in (6, 10):
        rate, error = trials.ramachandran_ber(snr_db, frames // 4)
        print(f"ep at {snr_db} dB: bit error rate {rate:.3g} +- {error:.2g}", flush=True)
