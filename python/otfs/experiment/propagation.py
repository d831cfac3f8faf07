"""The channel of one frame: drawing it, sending through it, and what a receiver can know of it."""

from typing import NamedTuple

import numpy as np

from ..channels.model import Channel, complex_noise
from ..channels.paths import Paths
from ..channels.state import ChannelState
from ..channels.systems import system_starts
from ..dsp.pulse import SAMPLES_PER_CHIP
from ..dsp.resample import Resampler
from ..link.layout import FrameLayout
from ..waveforms.base import Waveform
from .points import Point, has_absent_code, layout_of
from .settings import Settings

_QUIET_SAMPLES = 2048  # at least, on each side of a burst


class Draws(NamedTuple):
    """The random sources of a frame. They depend on the seed and the frame's number alone, so
    every point meets the same channels and noise, on whichever worker it runs."""

    channel: np.random.Generator
    payload: np.random.Generator
    noise: np.random.Generator

    @classmethod
    def of(cls, seed: int, number: int) -> "Draws":
        return cls(*(np.random.default_rng([seed, number, source]) for source in range(3)))


def shortfalls(settings: Settings) -> list[str]:
    """Warnings of a channel that is longer than the guard, or than the pilots measure."""
    paths, found = settings.draw_paths(0, 0), []
    note = " (fractional delays add up to 7)" if paths.latency else ""
    taps = int(paths.delays.max()) + 1 if settings.whole_link else paths.length
    if taps - 1 > settings.guard_len:
        found.append(
            f"the channel's {taps} taps{note * (not settings.whole_link)} outlast the guard, so "
            f"symbols interfere; a guard_len of {taps - 1} would cover them"
        )
    estimated = {
        (point.waveform, point.pilots): point
        for point in settings.points
        if point.csi == "estimated" and not has_absent_code(settings, point)
    }
    measured = min((layout_of(settings, p).taps for p in estimated.values()), default=taps)
    if taps > measured:
        found.append(f"the channel has {taps} taps, and the pilots measure only {measured}")
    return found


def through_channel(
    layout: FrameLayout,
    body: np.ndarray,
    paths: Paths,
    noise_var: float,
    rng: np.random.Generator,
    before: np.ndarray,
) -> np.ndarray:
    """A body (streams, T) as received (antennas, T), at the chip rate, after the samples `before`.

    The paths have t = 0 at the first sample of the frame within the body.
    """
    early = before.shape[-1]
    heard = Channel(paths.advanced(-layout.lead - early))(np.concatenate([before[0], body[0]]))
    return heard[None, early:] + complex_noise(rng, body.shape, noise_var)


def known_channel(waveform: Waveform, paths: Paths, noise_var: float) -> ChannelState:
    """The true channel. What arrives from beyond the guard is of other symbols, and so noise."""
    grid = waveform.grid
    if paths.length - 1 <= grid.guard_len:
        return ChannelState.from_paths(waveform, paths, noise_var)
    starts, length = system_starts(grid)
    kept = grid.delay_bins
    taps, lags = paths.taps(starts[:, None] + np.arange(length)), np.arange(paths.length)
    modelled = (lags <= grid.guard_len + np.arange(length)[:, None]) & (lags < kept)
    interference = np.sum(abs(taps * ~modelled) ** 2) / grid.cells
    shape = 1, 1, 1, grid.doppler_bins, grid.delay_bins, -1
    return ChannelState.from_taps(
        waveform, (taps * modelled)[..., :kept].reshape(shape), noise_var + interference
    )


def paths_on_air(settings: Settings, speed_kmh: float, rng: np.random.Generator) -> Paths:
    """The channel that `Settings.draw_paths` would draw, at the link's sample rate."""
    state = rng.bit_generator.state
    # At this rate the delay filters are flat over the band, so the gains make up for no loss.
    gains = settings.draw_paths(speed_kmh, rng, whole_delays=True).gains
    rng.bit_generator.state = state
    paths = settings.draw_paths(speed_kmh, rng)
    return Paths(gains, paths.delays * SAMPLES_PER_CHIP, paths.dopplers / SAMPLES_PER_CHIP)


def through_air(settings: Settings, point: Point, burst: np.ndarray, draws: Draws) -> np.ndarray:
    """A burst as a radio receives it: between silences, at any instant, and with every fault."""
    link, paths = settings.link, paths_on_air(settings, point.speed_kmh, draws.channel)
    front_end = settings.front_end(draws.noise)
    early = _QUIET_SAMPLES + int(draws.channel.integers(_QUIET_SAMPLES))
    samples = np.pad(front_end.amplify(burst), (early, _QUIET_SAMPLES + paths.length))
    late = Paths(paths.gains, paths.delays + draws.channel.random(), paths.dopplers)
    samples = Channel(late.advanced(-early))(samples)
    clock = Resampler(1.0, 1 + 1e-6 * settings.clock_offset_ppm)
    samples = np.concatenate([clock.push(samples), clock.flush()])
    samples += complex_noise(draws.noise, samples.shape, link.noise_var(point.snr_db))
    front_end.receive(samples, heard := np.empty_like(samples))
    return heard
