# SPDX-License-Identifier: GPL-3.0-or-later
"""Settings that were given, and that the others leave nothing to do."""

from collections.abc import Callable

from ..common.parts import Part
from ..detectors import detector_part
from .part_names import is_absent
from .points import given_part
from .settings import Settings


def _has_detector(settings: Settings, trait: Callable[[Part], bool]) -> bool:
    """One that only a stored file has named may have any."""
    given = (given_part(settings, name) for name in settings.detector)
    return any(is_absent(each) or trait(detector_part(each)) for each in given)


def _takes_ceiling(part: Part) -> bool:
    """Ours all take it, but only use it where there is no noise to set one."""
    is_used = part.is_users or part.declared("ignores_noise")
    return is_used and "max_gain_db" in part.declared("settings", ())


def _has_band(settings: Settings) -> bool:
    return settings.band_db is not None


# For each, what it needs, and whether a sweep has that.
_NEEDS: dict[str, tuple[str, Callable[[Settings], bool]]] = {
    "delay_spread": ("a TDL channel", lambda it: "tdl" in str(it.channel)),
    "rays": ("a channel that fades", lambda it: it.channel != "awgn"),
    "correlation": ("several antennas", lambda it: max(it.antennas) > 1),
    "estimator": (
        "pilots, and csi 'estimated'",
        lambda it: any(p.csi == "estimated" for p in it.points),
    ),
    "turbo_rounds": (
        "an iterative detector",
        lambda it: _has_detector(it, lambda part: part.declared("iterative")),
    ),
    "max_gain_db": (
        "zf, or a detector that declares it among its settings",
        lambda it: _has_detector(it, _takes_ceiling),
    ),
    **dict.fromkeys(
        ("orbit_km", "elevation_deg", "doppler_hz", "doppler_rate_hz_s", "clock_ppm"),
        ("whole_link, as a perfect synchronizer removes it", lambda it: it.whole_link),
    ),
    "tone_hz": ("tone_db", lambda it: it.tone_db is not None),
    **dict.fromkeys(("band_hz", "band_width_hz", "band_duty"), ("band_db", _has_band)),
    "pulse_duty": ("pulse_db", lambda it: it.pulse_db is not None),
    "on_time_s": ("pulse_db or band_db", lambda it: it.pulse_db is not None or _has_band(it)),
    "gain": ("a radio, as in gr_otfs measure", lambda _: False),
    "window": ("the panel doppler, as the equalizer undoes it", lambda it: "doppler" in it.panels),
}


def idle_settings(settings: Settings) -> list[str]:
    """A warning for each. They are not refused, since one file may serve several sweeps."""
    usual = Settings()
    return [
        f"{name} changes nothing here: it needs {need}"
        for name, (need, is_met) in _NEEDS.items()
        if getattr(settings, name) != getattr(usual, name) and not is_met(settings)
    ]
