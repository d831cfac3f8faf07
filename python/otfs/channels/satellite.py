# SPDX-License-Identifier: GPL-3.0-or-later
"""A satellite's motion, which shifts the carrier and scales the sample clock of all paths alike."""

import dataclasses
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .. import _kernels
from ..common.checks import real_number
from ..common.errors import naming
from ..dsp.resample import filter_bank
from .changing import AnyPaths, ChangingPaths
from .matrix import steady_paths
from .motion import Orbit, Ramp
from .paths import SteadyPaths, phasors

DEFAULT_ORBIT_KM = 600.0
DEFAULT_ELEVATION_DEG = 50.0  # that of the NTN-TDL tables
MAX_PPM = 200
_KEPT_BAND = 0.9  # of the sample rate
_ONE = 1 << 64  # sample, in the resampling kernel's unit of time


@dataclass(frozen=True, eq=False)
class Satellite(ChangingPaths):
    """`fading` near the terminal, after a long path whose length changes.

    That path's delay counts from its value at t = 0, and its phase from that at `origin_s`.

    Attributes:
        motion: gives the long path's delay. `origin_s` is its time when the channel was made, and
            `elapsed_s` how much later t = 0 is.
        clock_ppm: a steady scaling of the clock, or None for that which the motion gives.
        pass_s: how long a pass lasts, or 0 if the moment has been chosen.
    """

    fading: SteadyPaths
    sample_rate: float
    carrier_hz: float
    motion: Orbit | Ramp
    clock_ppm: float | None
    origin_s: float = 0.0
    pass_s: float = 0.0
    elapsed_s: float = 0.0

    def __post_init__(self) -> None:
        still = self.motion == Ramp(0, 0, MAX_PPM * 1e-6)
        scales_clock = not still if self.clock_ppm is None else self.clock_ppm != 0
        object.__setattr__(self, "shape", self.fading.shape)
        object.__setattr__(self, "length", self.fading.length)
        object.__setattr__(self, "latency", self.fading.latency)
        object.__setattr__(self, "scales_clock", scales_clock)

    def at(self, time: float, span: float = 0) -> SteadyPaths:
        """See `ChangingPaths`. `Paths` has the shift, but cannot scale a clock."""
        middle = real_number("span", span, 0) / 2
        cycles, shift, _ = self.common(np.array(real_number("time", time) + middle))
        near = self.fading.advanced(time)
        gains = near.gains * phasors(cycles + shift * (near.delays + near.latency - middle))
        return steady_paths(gains, near.delays, near.dopplers + shift)

    def synchronized(self, span: float) -> SteadyPaths:
        """The fading alone."""
        return self.fading

    def advanced(self, samples: float) -> "Satellite":
        """See `ChangingPaths`."""
        fading = self.fading.advanced(samples)
        elapsed_s = self.elapsed_s + samples / self.sample_rate
        return dataclasses.replace(self, fading=fading, elapsed_s=elapsed_s)

    def somewhere(self, rng: np.random.Generator) -> "Satellite":
        """See `ChangingPaths`. An elevation or a shift that was given is kept."""
        if not self.pass_s:
            return self
        return dataclasses.replace(self, origin_s=self.pass_s * (rng.random() - 0.5), elapsed_s=0)

    def common(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The long path's phase in cycles, shift in cycles a sample, and delay in samples."""
        since_s = np.append(times / self.sample_rate + self.elapsed_s, [self.elapsed_s, 0])
        delays_s, slopes = self.motion(self.origin_s + since_s)
        cycles = self.carrier_hz * (delays_s[-1] - delays_s[:-2])
        delays = self.sample_rate * (delays_s[:-2] - delays_s[-2])
        if self.clock_ppm is not None:
            delays = -1e-6 * self.clock_ppm * times
        shifts = -self.carrier_hz / self.sample_rate * slopes[:-2]
        shape = np.shape(times)
        return cycles.reshape(shape), shifts.reshape(shape), np.reshape(delays, shape)


def satellite(
    fading: AnyPaths,
    sample_rate: float,
    carrier_hz: float | None,
    orbit_km: float | None = None,
    elevation_deg: float | None = None,
    doppler_hz: float | None = None,
    doppler_rate_hz_s: float | None = None,
    clock_ppm: float | None = None,
) -> Satellite:
    """A `Satellite` from its orbit, or from its shift. See `fading_paths` for the arguments."""
    if not isinstance(fading, SteadyPaths):
        raise ValueError(
            naming("`orbit_km`, `elevation_deg`, `doppler_hz`, `doppler_rate_hz_s` and `clock_ppm`")
            + " are for a satellite, and not for a train or a series of soundings"
        )
    carrier_hz = real_number("carrier_hz", carrier_hz, 1)
    if clock_ppm is not None:
        clock_ppm = real_number("clock_ppm", clock_ppm, -MAX_PPM, MAX_PPM)
    if doppler_hz is None and doppler_rate_hz_s is None:
        height_km = DEFAULT_ORBIT_KM if orbit_km is None else orbit_km
        orbit = Orbit(1e3 * real_number("orbit_km", height_km, 100, 50_000))
        elevation = DEFAULT_ELEVATION_DEG if elevation_deg is None else elevation_deg
        origin_s = orbit.time_at(real_number("elevation_deg", elevation, 0, 180))
        pass_s = orbit.pass_s if elevation_deg is None else 0
        made = Satellite(fading, sample_rate, carrier_hz, orbit, clock_ppm, origin_s, pass_s)
        top_hz, cause = carrier_hz * float(orbit(np.array(orbit.pass_s / 2))[1]), "`orbit_km`"
    elif orbit_km is None and elevation_deg is None:
        most_hz = MAX_PPM * 1e-6 * carrier_hz
        shift_hz = real_number("doppler_hz", doppler_hz or 0, -most_hz, most_hz)
        rate = real_number("doppler_rate_hz_s", doppler_rate_hz_s or 0, -most_hz, most_hz)
        ramp = Ramp(-shift_hz / carrier_hz, -rate / carrier_hz, MAX_PPM * 1e-6)
        made = Satellite(fading, sample_rate, carrier_hz, ramp, clock_ppm)
        top_hz, cause = abs(shift_hz), "`doppler_hz`"
    else:
        raise ValueError(
            naming("give a satellite's `orbit_km` and `elevation_deg`, or its `doppler_hz` and ")
            + naming("`doppler_rate_hz_s`, but not both")
        )
    if top_hz / sample_rate + np.abs(fading.dopplers).max() > 0.5:
        raise ValueError(
            naming(f"at this `carrier_hz`, {cause} gives a Doppler shift of up to {top_hz:g} Hz, ")
            + naming("which must be under half the `sample_rate`")
        )
    return made


class LongPath:
    """Scales the clock of streams and gives their Doppler phase, in pieces whose edges stay put.

    Output n is the input at n - delay(n). It comes out once the inputs around that time are in, so
    a call may return fewer samples than it was given, or more.
    """

    def __init__(self, paths: Satellite, time: int, before: "LongPath | None" = None) -> None:
        self._paths, self._time = paths, time
        self._bank = filter_bank(Fraction(_ONE + 1, _ONE), _KEPT_BAND)
        self._piece_len = int(np.clip(paths.sample_rate / 10, 16, 8192))
        self._reach = self._bank.shape[1] // 4 if paths.scales_clock else 0
        self._held = np.zeros((paths.shape[1], max(self._reach - 1, 0)), np.complex64)
        self._index: int | None = None
        self._origin = self._piece_at(time)[0]  # where `_held` begins, in the kernel's unit
        if before and before._reach and self._reach:
            self._held = before._held
            self._origin -= before._piece_at(time)[0] - before._origin

    @property
    def pending(self) -> int:
        """Inputs whose outputs are still to come."""
        return self._held.shape[1] - max(self._reach - 1, 0)

    def __call__(self, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(streams, T) -> (streams, about T), and the phasor that each output is due."""
        turns: list[np.ndarray] = [np.zeros(0, np.complex64)]
        held, pieces = np.concatenate([self._held, streams], axis=1), [streams[:, :0]]
        while True:
            start, step, turning = self._piece_at(self._time)
            start -= self._origin
            spare = (held.shape[1] - max(2 * self._reach - 1, 0)) * _ONE - start
            count = min(turning.size, -(-spare // step))
            if count <= 0:
                break
            pieces.append(self._read(held, start, step, count))
            turns.append(turning[:count])
            self._time += count
        used = start // _ONE
        self._held, self._origin = held[:, used:].copy(), self._origin + used * _ONE
        return np.concatenate(pieces, axis=1), np.concatenate(turns)

    def _read(self, held: np.ndarray, start: int, step: int, count: int) -> np.ndarray:
        if not self._reach:
            return held[:, start // _ONE :][:, :count]
        out = np.empty((len(held), count), np.complex64)
        for source, target in zip(held, out, strict=True):
            _kernels.resample(self._bank, source, divmod(start, _ONE), divmod(step, _ONE), target)
        return out

    def _piece_at(self, time: int) -> tuple[int, int, np.ndarray]:
        """From `time` to its piece's end: the first input time, the step, and the phasors."""
        index, into = divmod(time, self._piece_len)
        if index != self._index:
            self._index, self._piece = index, self._plan(index * self._piece_len)
        start, step, turning = self._piece
        return start + into * step, step, turning[into:]

    def _plan(self, first: int) -> tuple[int, int, np.ndarray]:
        """Within a piece the delay is a straight line, and the phase a parabola."""
        size = self._piece_len
        cycles, _, delays = self._paths.common(first + size * np.array([0, 0.5, 1]))
        begins, ends = (int(delay * _ONE) if self._reach else 0 for delay in delays[::2])
        half, whole = cycles[1:] - cycles[0]
        share = np.arange(size) / size
        phase = cycles[0] % 1 + share * (4 * half - whole + share * (2 * whole - 4 * half))
        radians = (2 * np.pi * (phase - np.rint(phase))).astype(np.float32)
        turning = np.empty(size, np.complex64)
        turning.real, turning.imag = np.cos(radians), np.sin(radians)
        return first * _ONE - begins, _ONE - (ends - begins) // size, turning
