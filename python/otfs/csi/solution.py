# SPDX-License-Identifier: GPL-3.0-or-later
"""What the linear solvers return, and the ceiling on noise gain that they share."""

from typing import NamedTuple

import numpy as np

SINGULAR_POWER = 1e-10  # of the mean: a null 100 dB deep
ON_THE_CEILING = 1 - 1e-5  # a direction that meets the ceiling, to rounding, is inverted
CEILING_LOADING = 2.0  # with 1, QPSK on EVA at 20 dB has 1.6 times the errors; 4 costs 64-QAM more
LEAST_GAIN = (4 * CEILING_LOADING) ** -0.5  # to divide by less would pass the ceiling


class Solution(NamedTuple):
    """What a linear solver finds for F frames."""

    values: np.ndarray  # (F, streams, ...): estimates of what was sent
    gains: np.ndarray | None  # how much of a value its estimate holds, if the solver knows
    singular: np.ndarray  # (F,) bool
