# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether each channel of the transmitter reaches its own antenna, and no other."""

from collections import defaultdict

from ..reception.batch import FrameResult
from .means import Mean, decibels

_MOST_CROSSTALK = 0.01  # of an antenna's own signal


class CableCheck:
    """Compares the probes, each of which comes from one channel of the transmitter."""

    def __init__(self) -> None:
        self._powers: defaultdict[tuple[int, int], Mean] = defaultdict(Mean)

    def add(self, output: int, probe: FrameResult) -> None:
        """Take a probe from that channel. What lies under the noise counts as nothing."""
        levels, snrs = probe.bodies.antenna_levels(probe.row), probe.antenna_snrs
        for antenna, (level, snr) in enumerate(zip(levels, snrs, strict=False)):
            self._powers[antenna, output].add(level.power * snr / (1 + snr) if snr > 1 else 0.0)

    def advice(self, antennas: int) -> str:
        """Of the first so many antennas; empty if nothing is wrong."""
        powers = {pair: mean.value for pair, mean in self._powers.items() if pair[0] < antennas}
        for (antenna, output), power in sorted(powers.items()):
            own = powers.get((antenna, antenna), 0.0)
            if output != antenna and power > _MOST_CROSSTALK * own:
                share = f"at {decibels(power / own):+.0f} dB beside" if own else "and not"
                return (
                    f"the curves are not of the plan's channel: antenna {antenna} hears the "
                    f"transmitter's channel {output}, {share} its own. To emulate for several "
                    "antennas, cable the channels one to one (matrix=cables on the virtual radio); "
                    "to measure the air, leave out channel, speed and snr"
                )
        return ""
