# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws the channel that a sweep's settings describe."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..channels.changing import AnyPaths, TracedPaths, random_moment, snapshot
from ..channels.matrix import steady_paths
from ..channels.paths import SteadyPaths
from ..channels.profiles import LIGHT_KMH, fading_paths
from ..channels.replay import replayed
from ..channels.satellite import Satellite, satellite
from ..csi.banded import MAX_BAND, MAX_TAPS
from ..dsp.pulse import SAMPLES_PER_CHIP
from .channel_setting import PathFile
from .delay_profile import DelayProfile, doppler_bin
from .setting_groups import SATELLITE, ChannelSettings

MAX_DOPPLER = 2  # subcarriers: beyond it, the series of a known channel would not be exact


def draw_channel(
    settings: ChannelSettings,
    speed_kmh: float,
    rng: np.random.Generator,
    shape: tuple[int, int] = (1, 1),
    whole_delays: bool = False,
    samples_per_chip: int = 1,
) -> AnyPaths:
    """The channel over all time. With one seed, the speed changes only the scale of the shifts."""
    link, channel = settings.link, settings.channel
    rate, whole_delays = link.chip_rate * samples_per_chip, whole_delays or settings.whole_delays
    motion: dict[str, Any] = {name: getattr(settings, name) for name in SATELLITE}
    if isinstance(channel, str):
        return fading_paths(
            channel,
            rate,
            speed_kmh,
            settings.carrier,
            rng,
            settings.delay_spread,
            settings.rays,
            whole_delays,
            antennas=shape[0],
            streams=shape[1],
            correlation=settings.correlation,
            **motion,
        )
    if isinstance(channel, PathFile):
        assert channel.table
        paths = replayed(channel.table, rate, whole_delays, shape)
    else:
        shifts = channel.greatest_dopplers(link.grid, rate, _top_hz(settings, speed_kmh))
        paths = channel.draw(
            shifts, rate, rng, settings.rays, whole_delays, shape, settings.correlation
        )
    if all(value is None for value in motion.values()):
        return paths
    return satellite(paths, rate, settings.carrier, **motion)


def frame_paths(
    settings: ChannelSettings, speed_kmh: float, rng: np.random.Generator, shape: tuple[int, int]
) -> SteadyPaths:
    """What one frame meets at the chip rate, once a perfect synchronizer has done its work."""
    channel = draw_channel(settings, speed_kmh, rng, shape)
    return _rounded(settings, snapshot(channel, rng, settings.link.grid.frame_len))


def paths_on_air(
    settings: ChannelSettings,
    speed_kmh: float,
    rng: np.random.Generator,
    shape: tuple[int, int] = (1, 1),
) -> AnyPaths:
    """The channel that `frame_paths` would draw, at the link's sample rate and unsynchronized."""
    state = rng.bit_generator.state
    whole = draw_channel(settings, speed_kmh, rng, shape, whole_delays=True)
    rng.bit_generator.state = state
    if isinstance(whole, TracedPaths):
        traced = draw_channel(settings, speed_kmh, rng, shape, samples_per_chip=SAMPLES_PER_CHIP)
        return random_moment(traced, rng)
    channel = draw_channel(settings, speed_kmh, rng, shape)
    near = _rounded(settings, _fading(channel))
    # At this rate the delay filters are flat over the band, so the gains make up for no loss.
    paths = steady_paths(
        _fading(whole).gains, near.delays * SAMPLES_PER_CHIP, near.dopplers / SAMPLES_PER_CHIP
    )
    if not isinstance(channel, Satellite):
        return paths
    rate = settings.link.sample_rate
    return random_moment(dataclasses.replace(channel, fading=paths, sample_rate=rate), rng)


def check_channel(settings: ChannelSettings, speeds_kmh: Sequence[float]) -> None:
    """Refuse a channel that is too fast or too long to simulate."""
    link, cause = settings.link, "the speed and the carrier give"
    top_hz = _top_hz(settings, max(speeds_kmh) if settings.follows_speed else 0)
    if isinstance(settings.channel, DelayProfile):
        shifts = settings.channel.greatest_dopplers(link.grid, link.chip_rate, top_hz)
        top_hz, cause = abs(shifts).max() * link.chip_rate, "the table of paths gives"
    if top_hz > min(MAX_DOPPLER * settings.spacing, link.chip_rate / 2):
        raise ValueError(
            f"{cause} a Doppler shift of {top_hz:g} Hz; the limit is {MAX_DOPPLER} times the "
            f"spacing of {settings.spacing:g} Hz, and half the chip rate"
        )
    if len(speeds_kmh) > 1 and not settings.follows_speed and settings.channel != "awgn":
        raise ValueError("speed changes nothing, since the channel gives every Doppler shift")
    if not settings.has_channel:
        return
    taps = draw_channel(settings, 0, np.random.default_rng(0)).length
    # A channel that outlasts the guard is held with all its taps at every sample of the frame.
    samples = link.grid.block_len if taps <= settings.guard_len + 1 else link.grid.cells
    if taps > min(MAX_TAPS, MAX_BAND // samples):
        raise ValueError(
            f"the channel has {taps} taps, too many for this grid, whose limit is "
            f"{min(MAX_TAPS, MAX_BAND // samples)}: are its delays in the right unit?"
        )


def _top_hz(settings: ChannelSettings, speed_kmh: float) -> float:
    return speed_kmh * settings.carrier / LIGHT_KMH


def _fading(channel: Any) -> SteadyPaths:
    return channel.fading if isinstance(channel, Satellite) else channel


def _rounded(settings: ChannelSettings, paths: SteadyPaths) -> SteadyPaths:
    if not settings.whole_dopplers:
        return paths
    width = doppler_bin(settings.link.grid)
    return steady_paths(paths.gains, paths.delays, (paths.dopplers / width).round() * width)
