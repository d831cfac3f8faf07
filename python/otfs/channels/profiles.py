# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels by name."""

import functools
from typing import Any

import numpy as np

from ..common.checks import one_of, random_generator, real_number, whole_number
from ..common.errors import bad_setting, message_of, naming
from .matrix import CORRELATIONS, MAX_ANTENNAS, MAX_STREAMS, correlated, static_gains, steady_paths
from .motion import LIGHT_M_S
from .path_files import PathTable, is_path_file, read_table, table_of
from .paths import MAX_DELAY, TOO_LATE, delay_filters
from .replay import replayed
from .satellite import satellite
from .tables import LTE, NTN, STEADY_PATH, TDL, V2V
from .trains import TRAINS, HighSpeedTrain

LIGHT_KMH = LIGHT_M_S * 3.6

PROFILES = ("awgn", *LTE, *TDL, *V2V)  # those that give `Paths`
CHANNELS = (*PROFILES, *NTN, *TRAINS)


def channel_name(name: str, value: Any) -> str:
    """One of `CHANNELS`, however it is spelled, or the name of a file of paths, unread."""
    if is_path_file(value):
        return str(value)
    try:
        return one_of(name, value, CHANNELS)
    except ValueError as error:
        raise ValueError(message_of(error) + ". A file of measured paths ends in .csv") from None


def depends_on_speed(channel: str) -> bool:
    """Whether `speed_kmh` does anything to a channel that `channel_name` gave."""
    return channel in CHANNELS and channel not in ("awgn", *V2V)


def fading_paths(
    profile: Any,
    sample_rate: float,
    speed_kmh: float | None = None,
    carrier_hz: float | None = None,
    seed: Any = None,
    delay_spread_s: float = 100e-9,
    rays: int = 16,
    whole_delays: bool = False,
    *,
    antennas: int = 1,
    streams: int = 1,
    correlation: str = "low",
    orbit_km: float | None = None,
    elevation_deg: float | None = None,
    doppler_hz: float | None = None,
    doppler_rate_hz_s: float | None = None,
    clock_ppm: float | None = None,
    mast_spacing_m: float | None = None,
    mast_distance_m: float | None = None,
    sounding_rate: float | None = None,
) -> Any:
    """Draw a channel of mean power 1 between each pair of antennas.

    Args:
        profile: "epa", "eva", "etu", "tdl-a" to "tdl-e", "ntn-tdl-a" to "ntn-tdl-d", "hst",
            "hst-sfn", "v2v-rural-los", "v2v-urban-approaching", "v2v-urban-crossing",
            "v2v-highway-los", "v2v-highway-nlos", or "awgn" for one still path. Or paths to replay,
            as a .csv file or as what `extract_paths` or `sound_channel` returned.
        sample_rate: in hertz, of the samples that the channel will act on.
        speed_kmh, carrier_hz: set the greatest Doppler shift of the terminal's own motion. The v2v
            profiles and measured paths have their own shifts, and need neither.
        seed: a whole number, a NumPy generator, or None for a new draw each time.
        delay_spread_s: the root-mean-square delay spread of the TDL and NTN-TDL profiles.
        rays: how many paths, each with its own Doppler shift, make up each of the profile's delays,
            from 1 to 128. Many give Jakes' spectrum. With 1, each delay has one shift and a
            Gaussian gain, as in most OTFS papers.
        whole_delays: round the delays to samples.
        antennas, streams: 1 to 4 receiving antennas, and 1 or 2 transmitting ones.
        correlation: of their fading, "low", "medium" or "high", as in TS 36.101.
        orbit_km: a satellite's height, 600 unless given. This or any of the next four arguments
            adds a satellite's motion to a profile that has none.
        elevation_deg: where it stands at t = 0, 50 unless given. It rises from 0 to 90 degrees, and
            sets from 90 to 180.
        doppler_hz, doppler_rate_hz_s: its shift at t = 0 and its change, in place of an orbit.
        clock_ppm: by how much it speeds up the signal; by default, as much as the carrier.
        mast_spacing_m, mast_distance_m: from mast to mast, and to the track, for a train.
        sounding_rate: the sounder's `link.sample_rate`, for a list from `sound_channel`.

    Returns:
        `Paths`; a `PathMatrix` for several antennas; or for a satellite, a train or a series of
        soundings, a channel that changes, whose `at(time)` gives the paths of that moment.
        `apply_channel`, `Channel` and the block `channel_model` take them all.
    """
    sample_rate = real_number("sample_rate", sample_rate, 1)
    antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
    shape = antennas, whole_number("streams", streams, 1, MAX_STREAMS)
    correlation = one_of("correlation", correlation, CORRELATIONS)
    rays, rng = whole_number("rays", rays, 1, 128), random_generator(seed)
    motion = (orbit_km, elevation_deg, doppler_hz, doppler_rate_hz_s, clock_ppm)
    measured = isinstance(profile, list | tuple | PathTable)
    name = "" if measured else channel_name("profile", profile)
    top_hz = _top_doppler_hz(name, sample_rate, speed_kmh, carrier_hz)
    masts = {"mast_spacing_m": mast_spacing_m, "mast_distance_m": mast_distance_m}
    paths: Any
    if name in TRAINS:
        paths = _train(name, sample_rate, speed_kmh, carrier_hz, masts, bool(whole_delays), shape)
    elif given := [key for key, value in masts.items() if value is not None]:
        raise bad_setting(given[0], f"is for the profiles {' and '.join(TRAINS)}")
    elif name not in CHANNELS:
        table = table_of(profile, sounding_rate, "sounding_rate") if measured else read_table(name)
        paths = replayed(table, sample_rate, bool(whole_delays), shape)
    elif name == "awgn":
        paths = steady_paths(static_gains(shape)[..., None], [0], [0])
    else:
        unit_s = real_number("delay_spread_s", delay_spread_s, 0) if name in TDL | NTN else 1e-9
        delays, powers = _taps(name, sample_rate, unit_s, rays, bool(whole_delays))
        fades, shifts_hz = _fades(name, rng, rays, top_hz, shape, correlation)
        paths = steady_paths(fades * np.sqrt(powers), delays, shifts_hz / sample_rate)
    if name not in NTN and all(value is None for value in motion):
        return paths
    return satellite(paths, sample_rate, carrier_hz, *motion)


def _top_doppler_hz(name: str, sample_rate: float, speed_kmh: Any, carrier_hz: Any) -> float:
    if not depends_on_speed(name):
        speed_kmh, carrier_hz = (0 if it is None else it for it in (speed_kmh, carrier_hz))
    top_hz = real_number("speed_kmh", speed_kmh, 0) * real_number("carrier_hz", carrier_hz, 0)
    top_hz, cause = top_hz / LIGHT_KMH, "`speed_kmh` and `carrier_hz` give"
    if name in V2V:
        top_hz, cause = max(map(abs, V2V[name][2])), "the profile has"
    if name in CHANNELS and top_hz > sample_rate / 2:
        shift = f"a Doppler shift of {top_hz:g} Hz"
        raise ValueError(naming(f"{cause} {shift}, which must be under half the `sample_rate`"))
    return top_hz


def _train(
    name: str,
    sample_rate: float,
    speed_kmh: Any,
    carrier_hz: Any,
    masts: dict[str, float | None],
    whole_delays: bool,
    shape: tuple[int, int],
) -> HighSpeedTrain:
    spacing_m, distance_m = (
        real_number(key, usual if value is None else value, least, 1e5)
        for (key, value), usual, least in zip(masts.items(), TRAINS[name], (10, 0.1), strict=True)
    )
    speed_m_s, carrier_hz = float(speed_kmh) / 3.6, float(carrier_hz)
    network = name == "hst-sfn"
    return HighSpeedTrain(
        network, sample_rate, speed_m_s, carrier_hz, spacing_m, distance_m, whole_delays, shape
    )


@functools.lru_cache(maxsize=16)
def _taps(
    name: str, sample_rate: float, unit_s: float, rays: int, whole_delays: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The delay in samples and the power of each ray, and then of any steady path."""
    table_delays, powers_db = V2V[name][:2] if name in V2V else (LTE | TDL | NTN)[name]
    delays = np.repeat(table_delays, rays) * unit_s * sample_rate
    if delays.max() > MAX_DELAY:
        raise ValueError(naming(f"`delay_spread_s` (seconds) and `sample_rate` give {TOO_LATE}"))
    powers = np.repeat(10 ** (np.array(powers_db) / 10) / rays, rays)
    if name in STEADY_PATH:
        delays = np.append(delays, 0)
        powers = np.append(powers, 10 ** (STEADY_PATH[name][0] / 10))
    if whole_delays:
        delays = np.rint(delays)
    # Interpolation loses a little power at the band edges; count it, so that SNR is exact.
    distinct, group = np.unique(delays, return_inverse=True)
    return delays, powers / np.sum(powers * np.sum(delay_filters(distinct) ** 2, axis=1)[group])


def _fades(
    name: str,
    rng: np.random.Generator,
    rays: int,
    top_hz: float,
    shape: tuple[int, int],
    correlation: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Unit-power gains (antennas, streams, P) and Doppler shifts in hertz (P,), as in `_taps`."""
    taps = len((V2V if name in V2V else LTE | TDL | NTN)[name][0])
    # One ray in each sector of the half circle, so that no two shifts of a tap coincide.
    angles = np.pi * (np.arange(rays) + rng.random((taps, rays))) / rays
    if name in V2V:
        shifts_hz = (np.cos(angles / 2) * np.array(V2V[name][2])[:, None]).ravel()
    else:
        shifts_hz = np.cos(angles).ravel() * top_hz
    # The first pair is drawn whole before the others, so that more antennas do not change it.
    first = _scatter(rng, taps, rays)
    steady = np.exp(2j * np.pi * rng.random()) if name in STEADY_PATH else None
    others = [_scatter(rng, taps, rays) for _ in range(shape[0] * shape[1] - 1)]
    fades = np.reshape([first, *others], (*shape, -1))
    if others:
        fades = correlated(fades, correlation)
    if steady is not None:
        fades = np.append(fades, np.full((*shape, 1), steady), axis=2)
        shifts_hz = np.append(shifts_hz, STEADY_PATH[name][1] * top_hz)
    return fades, shifts_hz


def _scatter(rng: np.random.Generator, taps: int, rays: int) -> np.ndarray:
    """Unit-power gains, of shape (taps * rays,)."""
    fades = np.exp(2j * np.pi * rng.random(taps * rays))
    if rays == 1:
        fades *= np.sqrt(rng.exponential(size=taps))
    return fades
