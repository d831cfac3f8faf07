# SPDX-License-Identifier: GPL-3.0-or-later
"""The largest error of path extraction over many draws of four paths."""

import numpy as np
from gnuradio import otfs
from support.sounding import sound_burst, sound_frame

DRAWS = 200


def from_burst(rng, preset, latest):
    (delays, *rest), found, _ = sound_burst(rng, otfs.Link.preset(preset), latest)
    return (delays - delays.min(), *rest), found


def report(name, trial):
    draws = [trial(np.random.default_rng(seed)) for seed in range(DRAWS)]
    errors = np.array(
        [
            abs(np.subtract(true[:2], found[:2])).max(axis=1)
            for true, found in draws
            if found[0].size == true[0].size
        ]
    )
    delay, doppler = errors.max(axis=0)
    print(
        f"{name}: {len(errors)} of {DRAWS} draws gave four paths, {np.sum(errors.max(1) < 0.05)} "
        f"within 0.05 bin; at worst {delay:.3f} bin in delay and {doppler:.3f} in Doppler"
    )


if __name__ == "__main__":
    report("extract_paths", lambda rng: sound_frame(rng, otfs.Grid(512, 16, 36)))
    report("sound_channel", lambda rng: from_burst(rng, "default", 26))
    report("sound_channel, b200", lambda rng: from_burst(rng, "b200", 4))
