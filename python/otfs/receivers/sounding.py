# SPDX-License-Identifier: GPL-3.0-or-later
"""The link as a channel sounder: the paths of each burst, from its pilots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import circulant

from ..common.arrays import as_received
from ..common.checks import numeric_array, whole_number
from ..dsp.pulse import SAMPLES_PER_CHIP, raised_cosine
from ..estimators.path_fit import DEFAULT_MAX_PATHS, MAP_STEPS, SoundedPath, fit_paths
from ..estimators.periodic import periodic, snapshot_times
from ..link.settings import Link, check_link
from ..pilots.periodic import Periodic
from ..sync.body import Bodies, likeliest_hypotheses, read_bodies
from ..sync.finder import BurstFinder
from ..sync.preamble import Burst

_EDGE = 2  # chips from the end of the prefix, within which the tails of a pulse meet data


class Sounding(NamedTuple):
    """The channel during one burst.

    Attributes:
        paths: strongest first. Delays count from the earliest. Doppler shifts include the offset
            between the radios. Gains are relative to the burst's level, with any common phase.
        sample_offset: where in the samples the burst began, by the earliest path.
        level_dbfs: power of the burst's samples.
    """

    paths: list[SoundedPath]
    sample_offset: float
    level_dbfs: float


def periodic_pilots(link: Link) -> Periodic:
    """The link's pilots, if they can sound the channel."""
    if not isinstance(pilots := link.layout.pilots, Periodic):
        raise ValueError("sounding needs a link with the periodic pilot")
    return pilots


def check_snapshots(link: Link, snapshots: ArrayLike) -> np.ndarray:
    """Return one frame's (N + 1) x taps snapshots, flat."""
    values = numeric_array("snapshots", snapshots, np.complex128).ravel()
    periods, taps = link.grid.doppler_bins + 1, link.layout.taps
    if values.size != periods * taps:
        raise ValueError(
            f"snapshots must be {periods} x {taps} values for this link, not {values.size}: "
            "give the receiver's link"
        )
    if not np.isfinite(values).all():
        raise ValueError("snapshots must be finite")
    return values


class Snapshots:
    """An `Observation`: the estimator's snapshots of one frame, seen from a delay onwards."""

    def __init__(self, link: Link, snapshots: ArrayLike, first_delay: float = -0.5) -> None:
        layout, pilots = link.layout, Periodic(link.grid)
        self._times, self._taps = snapshot_times(pilots), np.arange(layout.taps)
        self.values = check_snapshots(link, snapshots)
        self._span = self._times.size * layout.grid.symbol_len
        self.delay_bin_s, self.doppler_bin_hz = 1 / link.chip_rate, link.chip_rate / self._span
        self.delays = np.arange(MAP_STEPS * layout.taps) / MAP_STEPS + first_delay
        self._pilots = circulant(pilots.sequence)
        self._matched = self._pulses(self.delays).T

    def responses(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """A pulse that turns from snapshot to snapshot, and a little within each."""
        turn = 2j * np.pi * dopplers[:, None] / self._span
        periods = self._pulses(delays) @ self._pilots.T
        periods *= np.exp(turn * (self._taps - self._taps.mean()))
        taps = periods @ self._pilots.conj() / self._taps.size
        phases = np.exp(turn * (self._times - delays[:, None]))
        return (phases[:, :, None] * taps[:, None]).reshape(delays.size, -1)

    def profiles(self, values: np.ndarray) -> np.ndarray:
        """The snapshots, interpolated between taps."""
        return values.reshape(self._times.size, -1) @ self._matched

    def _pulses(self, delays: np.ndarray) -> np.ndarray:
        """The pilot is periodic, so a pulse's tails wrap around."""
        period = self._taps.size
        offsets = (self._taps - delays[:, None]) % period
        return raised_cosine(offsets) + raised_cosine(offsets - period)


def sound_channel(
    link: Link, samples: ArrayLike, max_paths: int = DEFAULT_MAX_PATHS
) -> list[Sounding]:
    """Measure the channel's paths from the pilots of each burst. The data need not decode.

    Args:
        link: the transmitter's `otfs.Link`, with one stream and the periodic pilots.
        samples: complex (T,), at `link.sample_rate`.
        max_paths: the most to find in one burst, from 1 to 64.

    Returns:
        For each burst, a named tuple of `paths`, `sample_offset` and `level_dbfs`. The paths are
        tuples of `delay_s`, `doppler_hz` and `gain`, strongest first. Delays count from the
        earliest, which arrived at `sample_offset`. Doppler shifts include the offset between the
        radios. Gains are relative to the burst's level, with any common phase.
    """
    layout, max_paths = check_link(link).layout, whole_number("max_paths", max_paths, 1, 64)
    if link.streams > 1:
        raise ValueError("sound_channel takes a link of one stream")
    periodic_pilots(link)
    finder = BurstFinder(link, layout)
    soundings: list[Sounding | None] = []
    for piece in finder.push(as_received("samples", samples)):
        soundings += [_sound(link, burst, max_paths) for burst in piece.bursts]
    soundings += [_sound(link, burst, max_paths) for burst in finder.finish().bursts]
    return list(filter(None, soundings))


def _sound(link: Link, burst: Burst, max_paths: int) -> Sounding | None:
    """Fit the paths; and again with them in the middle of the prefix, if one lies at its edge."""
    if not burst.trained:
        return None
    layout, sounding = link.layout, None
    [hypothesis] = likeliest_hypotheses(layout, [burst])
    for _ in range(2):
        with np.errstate(all="ignore"):  # samples that are not finite spoil their own burst
            bodies, strongest = (
                read_bodies(layout, [hypothesis]),
                hypothesis.alignment.strongest_tap,
            )
            snapshots = periodic(bodies.samples, periodic_pilots(link)).snapshots
        if not (
            np.isfinite(snapshots).all()
            and (paths := fit_paths(Snapshots(link, snapshots), max_paths))
        ):
            break
        sounding = _sounding(link, bodies, paths)
        delays = [path.delay_s * link.chip_rate for path in paths]
        before, after = min(delays), layout.clean_taps - 1 - max(delays)
        tap = strongest + round((after - before) / 2)
        if min(before, after) > _EDGE or tap == strongest or tap < 0:
            break
        hypothesis = hypothesis._replace(alignment=hypothesis.alignment._replace(strongest_tap=tap))
    return sounding


def _sounding(link: Link, bodies: Bodies, paths: list[SoundedPath]) -> Sounding:
    """Put back the timing and the frequency that the synchronizer took out."""
    first_s = min(path.delay_s for path in paths)
    offset_hz = bodies.frequencies.item() * link.chip_rate
    whole = [
        SoundedPath(
            delay_s - first_s,
            doppler_hz + offset_hz,
            complex(gain * np.exp(2j * np.pi * offset_hz * delay_s)),
        )
        for delay_s, doppler_hz, gain in paths
    ]
    early = SAMPLES_PER_CHIP * (
        bodies.hypotheses[0].alignment.strongest_tap - first_s * link.chip_rate
    )
    return Sounding(whole, bodies.offsets.item() - early, bodies.loudest[0].dbfs)
