# SPDX-License-Identifier: GPL-3.0-or-later
"""Taking other transmitters out of a burst, and what was found."""

import enum
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..link.layout import BurstLayout


class Effort(enum.IntEnum):
    """How hard to look. Each takes more time, and accepts weaker evidence."""

    OFF = -1
    QUICK = 0  # for sudden peaks
    THOROUGH = 1  # at the spectrum too
    LAST_RESORT = 2  # for a frame that has failed: even what may be the channel's own peaks


class Interference(NamedTuple):
    """What was taken out. Powers are over that of the rest; frequencies in cycles a chip."""

    tone_power: float
    band_power: float
    pulse_power: float
    tone_frequency: float
    band_frequency: float
    band_share: float  # of the signal, lost in notches
    pulse_share: float  # of the time, blanked

    @property
    def power(self) -> float:
        """Of all kinds together."""
        return self.tone_power + self.band_power + self.pulse_power

    @property
    def lost_share(self) -> float:
        """Of the signal. To the equalizer it is noise, which the pilots do not show."""
        return self.band_share + self.pulse_share


def suppress(
    layout: BurstLayout, samples: np.ndarray, frequency: float, effort: Effort
) -> tuple[np.ndarray, Interference | None]:
    """Clean a burst (antennas, T) that is centred on `frequency`. With none found it stays.

    Gives the strongest that any antenna had, with the loss of the one that suffered least.
    """
    if effort == Effort.OFF:
        return samples, None
    results = [_kernels.suppress(row, frequency, layout.line_power, effort) for row in samples]
    if not (found := [Interference(*each[1:]) for each in results if each]):
        return samples, None
    mildest = min(found, key=lambda each: each.lost_share)
    shares = (mildest.band_share, mildest.pulse_share) if all(results) else (0.0, 0.0)
    strongest = max(found, key=lambda each: each.power)
    rows = [each[0] if each else row for each, row in zip(results, samples, strict=True)]
    return np.stack(rows), strongest._replace(band_share=shares[0], pulse_share=shares[1])
