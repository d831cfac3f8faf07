# SPDX-License-Identifier: GPL-3.0-or-later
"""The root-raised-cosine pulse, and the Zadoff-Chu sequences."""

import numpy as np

SAMPLES_PER_CHIP = 2
ROLL_OFF = 0.25
HALF_SPAN = 8  # chips on each side of the peak
PULSE_TAPS = 2 * SAMPLES_PER_CHIP * HALF_SPAN + 2


def root_raised_cosine(chips: np.ndarray) -> np.ndarray:
    """The pulse at times in chips from its peak, zero beyond HALF_SPAN. Its energy is 1 chip."""
    # This form, a sum of three sincs, has no special points.
    edge = ROLL_OFF * chips
    skirts = np.cos(np.pi * (chips + 0.25)) * np.sinc(edge + 0.25)
    skirts += np.cos(np.pi * (chips - 0.25)) * np.sinc(edge - 0.25)
    pulse = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * chips) + ROLL_OFF * skirts
    return pulse * (np.abs(chips) <= HALF_SPAN)


def raised_cosine(chips: np.ndarray) -> np.ndarray:
    """The pulse after its matched filter."""
    edge = ROLL_OFF * chips
    return np.sinc(chips) * np.pi / 4 * (np.sinc(edge + 0.5) + np.sinc(edge - 0.5))


def pulse_taps(delay: np.ndarray | float = 0.0) -> np.ndarray:
    """The pulse with unit energy, its peak `delay` (0 to 1) samples after tap 16: (..., 34)."""
    times = (np.arange(PULSE_TAPS) - np.asarray(delay)[..., None]) / SAMPLES_PER_CHIP - HALF_SPAN
    return (root_raised_cosine(times) / np.sqrt(SAMPLES_PER_CHIP)).astype(np.float32)


def zadoff_chu(length: int) -> np.ndarray:
    """The sequence of root 1: a chirp of constant magnitude with a flat spectrum."""
    index = np.arange(length)
    return np.exp(1j * np.pi * index * (index + length % 2) / length).astype(np.complex64)
