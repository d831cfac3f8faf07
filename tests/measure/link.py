# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet losses of the default link, and what it finds in a billion samples of nothing."""

import argparse

from support import trials

POINTS = {
    ("qpsk-1/2", "eva"): (6, 7, 12),
    ("16qam-1/2", "eva"): (13, 14, 19),
    ("qpsk-1/2", "radios"): (7, 15),
    ("16qam-1/2", "radios"): (14, 22),
    ("256qam-5/6", "cable"): (40,),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=2000, help="at each point")
    parser.add_argument("--samples", type=float, default=1e9, help="of each kind of nothing")
    arguments = parser.parse_args()
    for (mcs, medium), snrs in POINTS.items():
        for snr_db in snrs:
            mmse, turbo = trials.lost_packets(
                mcs, snr_db, medium, arguments.packets, ["mmse", "turbo"]
            )
            print(f"{mcs} {medium} {snr_db} dB: mmse lost {mmse}, turbo {turbo}", flush=True)
    for kind in trials.EMPTY_KINDS:
        counters, alarms = trials.listen_to_nothing(kind, int(arguments.samples))
        print(f"{kind}: {alarms} matches of the chirp; counters {dict(counters)}", flush=True)
