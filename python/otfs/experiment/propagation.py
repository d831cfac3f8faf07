# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel of one frame: sending through it, and what a receiver can know of it."""

from typing import Any, NamedTuple

import numpy as np

from ..channels.model import Channel, complex_noise
from ..channels.paths import KERNEL_TAPS, Paths, SteadyPaths
from ..common.errors import naming
from ..csi.state import ChannelState
from ..dsp.resample import Resampler
from ..link.layout import FrameLayout
from ..waveforms.base import Waveform
from .channel_draws import draw_channel, paths_on_air
from .points import Point, has_absent_code, layout_of
from .settings import Settings

_NO_NOISE = np.random.default_rng(0)  # never drawn from; making one for each frame takes time
_QUIET_SAMPLES = 2048  # at least, on each side of a burst


class Draws(NamedTuple):
    """The random sources of a frame. They depend on the seed and the frame's number alone, so
    every point meets the same channels and noise, on whichever worker it runs."""

    channel: np.random.Generator
    payload: np.random.Generator
    noise: np.random.Generator

    @classmethod
    def of(cls, seed: int, number: int) -> "Draws":
        keys: Any = [[seed, number, source] for source in range(3)]
        if max(seed, number) < 2**32:  # the same entropy, in the form that NumPy need not convert
            keys = np.array(keys, np.uint32)
        return cls(*map(np.random.default_rng, keys))


def shortfalls(settings: Settings) -> list[str]:
    """Warnings of a channel that is longer than the guard, or than the pilots measure."""
    if not settings.has_channel:
        return []
    paths, found = draw_channel(settings, 0, np.random.default_rng(0)), list[str]()
    note = " (fractional delays add up to 7)" if paths.latency and not settings.whole_link else ""
    taps = paths.length - (KERNEL_TAPS - 1 if settings.whole_link and paths.latency else 0)
    if taps - 1 > settings.guard_len:
        found.append(
            f"the channel's {taps} taps{note} outlast the guard, so symbols interfere; "
            + naming(f"a `guard_len` of {taps - 1} would cover them")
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
    paths: SteadyPaths,
    before: np.ndarray,
) -> np.ndarray:
    """A body (streams, T) as received (antennas, T) without noise, after the samples `before`.

    The paths have t = 0 at the first sample of the frame within the body.
    """
    early = before.shape[-1]
    sent = np.concatenate([before, body], axis=-1) if early else body
    return Channel(paths.advanced(-layout.lead - early), seed=_NO_NOISE).whole(sent)[:, early:]


def known_channel(waveform: Waveform, paths: SteadyPaths, noise_var: float) -> ChannelState:
    """The true channel. What arrives from beyond the guard is of other symbols, and so noise."""
    grid, shape = waveform.grid, paths.shape
    if paths.length - 1 <= grid.guard_len:
        return ChannelState.from_paths(waveform, paths, noise_var)
    starts, length = grid.block_starts, grid.block_len
    taps = np.array([pair.taps(starts[:, None] + np.arange(length)) for pair in paths.pairs])
    lags = np.arange(paths.length)
    modelled = (lags <= grid.guard_len + np.arange(length)[:, None]) & (lags < grid.delay_span)
    interference = np.sum(abs(taps * ~modelled) ** 2) / (grid.cells * shape[0])
    taps = (taps * modelled)[..., : grid.delay_span]
    return ChannelState.from_taps(
        waveform,
        taps.reshape(1, *shape, grid.doppler_bins, grid.delay_bins, -1),
        noise_var + interference,
    )


def through_air(settings: Settings, point: Point, burst: np.ndarray, draws: Draws) -> np.ndarray:
    """A burst as a radio receives it: between silences, at any instant, and with every fault.

    Each stream and antenna has a row. Antennas share their oscillator and interferers.
    """
    paths = paths_on_air(settings, point.speed_kmh, draws.channel, point.shape)
    seed, clock = draws.noise.integers(2**63), Resampler(1.0, 1 + 1e-6 * settings.clock_offset_ppm)
    early = _QUIET_SAMPLES + int(draws.channel.integers(_QUIET_SAMPLES))
    sent = settings.front_end(seed).amplify(np.atleast_2d(burst))
    sent = np.pad(sent, [(0, 0), (early, _QUIET_SAMPLES + paths.length)])
    between_samples = Channel(Paths([1], [draws.channel.random()], [0]))
    rows = []
    for arrived in Channel(paths.advanced(-early)).whole(sent):
        samples = np.concatenate(
            [clock.push(between_samples.whole(arrived[None])[0]), clock.flush()]
        )
        samples += complex_noise(draws.noise, samples.shape, settings.link.noise_var(point.snr_db))
        rows.append(np.empty_like(samples))
        settings.front_end(seed).receive(samples, rows[-1])
    return np.stack(rows)
