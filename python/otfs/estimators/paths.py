# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator for any known cells of an OTFS frame: a few paths, finer than the grid."""

import numpy as np

from ..channels.measured import MeasuredPaths
from ..channels.paths import Paths
from ..common.parts import declare
from ..pilots.base import Pilots
from ..pilots.impulse import Impulse
from ..waveforms.otfs import Otfs
from .antennas import for_each_antenna
from .base import Estimation
from .embedded import EmbeddedPilot, fit_embedded
from .from_paths import frame_by_frame
from .path_fit import SearchLimits

# A path that is missed costs a detector more than one that is not there.
_FALSE_ALARMS = 0.3
_RANGE_DB = 45
_ROUNDS = 4


@declare(pilots=Pilots, waveform=Otfs, streams=1, partial_frames=True)
@for_each_antenna
def paths(samples: np.ndarray, pilots: Pilots, max_paths: int = 64) -> Estimation:
    """Fit up to `max_paths` paths to each frame, as `extract_paths` does with `known`."""
    grid, limits = pilots.grid, SearchLimits(max_paths, _ROUNDS, _RANGE_DB, _FALSE_ALARMS)
    longest = pilots.guard if isinstance(pilots, Impulse) else max(pilots.taps - 1, grid.guard_len)
    pilot = EmbeddedPilot(grid, pilots.values, pilots.known, longest)
    return frame_by_frame(lambda frame: _paths(pilot, frame, limits), samples, pilots)


def _paths(pilot: EmbeddedPilot, frame: np.ndarray, limits: SearchLimits) -> tuple[Paths, float]:
    """One frame's paths, and its noise with their error added."""
    grid = pilot.grid
    fit, pulse, noise_var = fit_embedded(pilot, frame, limits)
    if not fit.gains.size:
        return Paths([0], [0], [0]), noise_var
    delays, dopplers = fit.places
    dopplers = np.clip(dopplers / (grid.doppler_bins * grid.symbol_len), -0.5, 0.5)
    found, lacking = MeasuredPaths(fit.gains, delays, dopplers, pulse).causal(grid)
    # The fit's cells have noise of power 1, and each path takes up that of two of them.
    error = float(np.sum(2 / np.maximum(np.sum(abs(fit.responses) ** 2, axis=1), 1e-30)))
    return found, noise_var + lacking + error
