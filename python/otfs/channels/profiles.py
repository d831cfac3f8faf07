"""The 3GPP fading profiles, drawn as `Paths`."""

from typing import Any

import numpy as np

from ..common.checks import one_of, random_generator, real_number, whole_number
from .paths import MAX_DELAY, Paths, delay_filters

LIGHT_KMH = 299_792_458 * 3.6

# fmt: off
# TS 36.101, Annex B.2.1: delays in nanoseconds, then powers in dB.
_LTE: dict[str, tuple[list[float], list[float]]] = {
    "epa": ([0, 30, 70, 90, 110, 190, 410], [0, -1, -2, -3, -8, -17.2, -20.8]),
    "eva": ([0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
            [0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9]),
    "etu": ([0, 50, 120, 200, 230, 500, 1600, 2300, 5000], [-1, -1, -1, 0, 0, 0, -3, -5, -7]),
}
# TR 38.901, Tables 7.7.2-1 to 7.7.2-5: delays in units of the delay spread, then powers in dB.
_TDL: dict[str, tuple[list[float], list[float]]] = {
    "tdl-a": ([0, 0.3819, 0.4025, 0.5868, 0.4610, 0.5375, 0.6708, 0.5750, 0.7618, 1.5375, 1.8978,
               2.2242, 2.1718, 2.4942, 2.5119, 3.0582, 4.0810, 4.4579, 4.5695, 4.7966, 5.0066,
               5.3043, 9.6586],
              [-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2,
               -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7]),
    "tdl-b": ([0, 0.1072, 0.2155, 0.2095, 0.2870, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.5700,
               0.5283, 1.1021, 1.2756, 1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067,
               4.2790, 4.7834],
              [0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9, -4.8, -5.7, -7.5,
               -1.9, -7.6, -12.2, -9.8, -11.4, -14.9, -9.2, -11.3]),
    "tdl-c": ([0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.6560, 0.6584, 0.7935, 0.8213,
               0.9336, 1.2285, 1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065,
               6.6374, 7.0427, 8.6523],
              [-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8,
               -8.7, -13.2, -13.9, -13.9, -15.8, -17.1, -16, -15.7, -21.6, -22.8]),
    "tdl-d": ([0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708,
               12.525],
              [-13.5, -18.8, -21, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30,
               -27.7]),
    "tdl-e": ([0, 0.5133, 0.5440, 0.5630, 0.5440, 0.7112, 1.9092, 1.9293, 1.9589, 2.6426, 3.7136,
               5.4524, 12.0034, 20.6519],
              [-22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6, -20.8, -22.6, -22.3, -25.6,
               -20.2, -29.8, -29.2]),
}
# fmt: on
# The direct path of TDL-D and TDL-E: its power in dB. It arrives first, at 0.7 of the top Doppler.
_LINE_OF_SIGHT_DB = {"tdl-d": -0.2, "tdl-e": -0.03}
_LINE_OF_SIGHT_DOPPLER = 0.7

PROFILES = ("awgn", *_LTE, *_TDL)


def fading_paths(
    profile: str,
    sample_rate: float,
    speed_kmh: float,
    carrier_hz: float,
    seed: Any = None,
    delay_spread_s: float = 100e-9,
    rays: int = 16,
    whole_delays: bool = False,
) -> Paths:
    """Draw a channel of mean power 1 from a 3GPP profile.

    Args:
        profile: "epa", "eva", "etu", "tdl-a" to "tdl-e", or "awgn" for one still path.
        sample_rate: in hertz, of the samples that the channel will act on.
        speed_kmh, carrier_hz: set the greatest Doppler shift.
        seed: a whole number, a NumPy generator, or None for a new draw each time.
        delay_spread_s: scales the TDL profiles.
        rays: sinusoids for each tap, which give it Jakes' spectrum. With 1, each tap has one
            Doppler shift and a Gaussian gain, as in most OTFS papers.
        whole_delays: round the delays to samples.
    """
    profile = one_of("profile", profile, PROFILES)
    sample_rate = real_number("sample_rate", sample_rate, 1)
    top_hz = real_number("speed_kmh", speed_kmh, 0) * real_number("carrier_hz", carrier_hz, 0)
    top_hz /= LIGHT_KMH
    if top_hz > sample_rate / 2:
        raise ValueError(
            f"speed_kmh and carrier_hz give a Doppler shift of {top_hz:g} Hz, "
            "which must be under half the sample_rate"
        )
    rays = whole_number("rays", rays, 1, 128)
    rng = random_generator(seed)
    if profile == "awgn":
        return Paths([1], [0], [0])
    unit_s = 1e-9 if profile in _LTE else real_number("delay_spread_s", delay_spread_s, 0)
    table_delays, powers_db = (_LTE | _TDL)[profile]
    delays = np.repeat(table_delays, rays) * unit_s * sample_rate
    if delays.max() > MAX_DELAY:
        raise ValueError(
            f"delay_spread_s (seconds) and sample_rate give a delay past {MAX_DELAY} samples"
        )
    powers = np.repeat(10 ** (np.array(powers_db) / 10) / rays, rays)
    fades, cosines = _scatter(rng, len(table_delays), rays)
    if profile in _LINE_OF_SIGHT_DB:
        delays = np.append(delays, 0)
        powers = np.append(powers, 10 ** (_LINE_OF_SIGHT_DB[profile] / 10))
        fades = np.append(fades, np.exp(2j * np.pi * rng.random()))
        cosines = np.append(cosines, _LINE_OF_SIGHT_DOPPLER)
    if whole_delays:
        delays = np.rint(delays)
    # Interpolation loses a little power at the band edges; count it, so that SNR is exact.
    distinct, group = np.unique(delays, return_inverse=True)
    mean_power = np.sum(powers * np.sum(delay_filters(distinct) ** 2, axis=1)[group])
    return Paths(fades * np.sqrt(powers / mean_power), delays, cosines * top_hz / sample_rate)


def _scatter(rng: np.random.Generator, taps: int, rays: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit-power gains and cosines of arrival angles, each of shape (taps * rays,)."""
    # One ray in each sector of the half circle, so that no two shifts of a tap coincide.
    angles = np.pi * (np.arange(rays) + rng.random((taps, rays))) / rays
    fades = np.exp(2j * np.pi * rng.random(taps * rays))
    if rays == 1:
        fades *= np.sqrt(rng.exponential(size=taps))
    return fades, np.cos(angles).ravel()
