# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether pilots that are strong in a few samples survive a transmitter and a receiver."""

import functools
import math
import warnings

import numpy as np

from ..dsp.pulse import root_raised_cosine
from .base import Pilots

_BLANKED_POWER = 25  # over the usual power of a burst: what the receiver takes for a sudden pulse


def warn_of_peaks(pilots: Pilots, amplitude: float) -> None:
    """Warn if the pilots alone would be clipped at this amplitude, or blanked as interference."""
    peak = _peak(pilots)
    if peak * amplitude > 1:
        warnings.warn(
            f"the pilots will clip at the transmitter: at amplitude {amplitude:g} they peak "
            f"{20 * math.log10(peak * amplitude):.1f} dB over full scale. Lower their energy (the "
            f"option db) by that much, or the amplitude to {1 / peak:.2g}",
            RuntimeWarning,
            stacklevel=2,
        )
    elif peak**2 > _BLANKED_POWER:
        warnings.warn(
            f"the pilots peak {20 * math.log10(peak):.1f} dB over the data, so a receiver may "
            "blank them as pulses of interference. Lower their energy (the option db) by "
            f"{10 * math.log10(peak**2 / _BLANKED_POWER):.1f} dB, or turn its suppression off",
            RuntimeWarning,
            stacklevel=2,
        )


@functools.lru_cache(maxsize=16)
def _peak(pilots: Pilots) -> float:
    """The largest magnitude after pulse shaping, over the data's root mean square."""
    samples = pilots.waveform.modulate(pilots.values) / math.sqrt(pilots.streams)
    return float(abs(samples).max() * root_raised_cosine(np.zeros(1))[0])
