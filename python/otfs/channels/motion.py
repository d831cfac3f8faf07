# SPDX-License-Identifier: GPL-3.0-or-later
"""How far away a mast or a satellite is, as time goes by."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

LIGHT_M_S = 299_792_458
EARTH_RADIUS_M = 6371e3
_EARTH_GRAVITY = 3.986004418e14  # G times the mass, in m^3 / s^2

Course = tuple[np.ndarray, np.ndarray]  # a distance, and its derivative


def to_and_fro(course: Callable[[np.ndarray], Course], places: np.ndarray, edge: float) -> Course:
    """Extend a pass from -edge to edge, whose distance is even, for ever and with no step.

    Past the edge the derivative runs through its values backwards, as the Doppler shift of the
    train in TS 38.101-4, Annex B.3.1, does.
    """
    places = (places + edge) % (4 * edge) - edge
    back = places > edge
    distance, slope = course(np.where(back, 2 * edge - places, places))
    return np.where(back, 2 * course(np.array(edge))[0] - distance, distance), slope


@dataclass(frozen=True)
class Orbit:
    """A circular orbit that passes overhead, over an Earth that does not turn. Time 0 is zenith."""

    height_m: float

    def __call__(self, seconds: np.ndarray) -> Course:
        """The delay in seconds, and its derivative."""
        return to_and_fro(self._visible, seconds, self.pass_s / 2)

    @property
    def pass_s(self) -> float:
        """From horizon to horizon."""
        return 2 * self.time_at(180)

    def time_at(self, elevation_deg: float) -> float:
        """When it stands at an elevation: rising below 90 degrees, and setting above."""
        elevation = math.radians(elevation_deg)
        ratio = EARTH_RADIUS_M / (EARTH_RADIUS_M + self.height_m)
        return (elevation - math.acos(ratio * math.cos(elevation))) / self._radians_per_s

    @property
    def _radians_per_s(self) -> float:
        return math.sqrt(_EARTH_GRAVITY / (EARTH_RADIUS_M + self.height_m) ** 3)

    def _visible(self, seconds: np.ndarray) -> Course:
        radii = EARTH_RADIUS_M * (EARTH_RADIUS_M + self.height_m)
        angle = self._radians_per_s * seconds
        distance = np.sqrt(self.height_m**2 + 4 * radii * np.sin(angle / 2) ** 2)
        speed = radii * self._radians_per_s * np.sin(angle) / distance
        return distance / LIGHT_M_S, speed / LIGHT_M_S


@dataclass(frozen=True)
class Ramp:
    """A delay whose derivative starts at `slope`, changes steadily, and turns back at `limit`."""

    slope: float
    change_per_s: float
    limit: float

    def __call__(self, seconds: np.ndarray) -> Course:
        """The delay in seconds, less a constant, and its derivative."""
        change = self.change_per_s
        if abs(change) < 1e-9 * self.limit:  # it would turn back in no lifetime
            return (self.slope + change * seconds / 2) * seconds, self.slope + change * seconds
        return to_and_fro(
            lambda time: (change * time**2 / 2, change * time),
            seconds + self.slope / change,
            self.limit / abs(change),
        )
