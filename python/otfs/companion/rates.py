# SPDX-License-Identifier: GPL-3.0-or-later
"""The sample rate and the level that the wiring implies for a channel or a radio model."""

import math
from typing import Any

from ..common.units import with_prefix
from ..link.settings import Link
from .editor import complain, edited_block, warn
from .fields import field_number, number
from .graph import reached

_MODEM = ("otfs_modulator", "otfs_demodulator")
_ENDS = {  # by the side of a channel on which they lie
    "sinks": (
        "modulator",
        "transmitter",
        "stream_transmitter",
        "frame_transmitter",
        "burst_shaper",
    ),
    "sources": ("demodulator", "receiver", "frame_receiver", "synchronizer"),
}
_SAME_RATE = (
    *("otfs_throttle", "otfs_channel_model", "otfs_radio_model", "channels_", "blocks_throttle"),
    *("blocks_add_", "blocks_multiply_", "blocks_delay", "blocks_copy", "blocks_head"),
    *("blocks_skiphead", "blocks_rotator_cc", "blocks_tag_gate", "blocks_tagged_stream_mux"),
    *("blocks_stream_to_vector", "blocks_vector_to_stream"),
)
GRC_RATE = 32000  # of a new flowgraph's samp_rate
_TOLERANCE = 0.01
_IN_HERTZ = ("frequency_offset_hz", "linewidth_hz", "tone_hz", "band_hz", "band_width_hz")
_BY_NEIGHBOUR = {"full_scale": ("1", "100"), "signal_level": ("0.25", "1")}


def ends_of(block: Any) -> list[Any]:
    """The OTFS blocks that make `block`'s samples, or else those that take them.

    A block that may change the rate hides what lies beyond it.
    """
    for side, names in _ENDS.items():
        keys = [f"otfs_{name}" for name in names]
        if ours := [each for each in reached(block, side, _may_change_rate) if each.key in keys]:
            return ours
    return []


def check_stream_rate(block: Any, rate: float) -> bool:
    """Complain if the stream through `block` has another rate. False if nothing tells its rate."""
    known = [(end, *found) for end in ends_of(block) if (found := _rate_at(end))]
    if known and not any(math.isclose(rate, it, rel_tol=_TOLERANCE) for _, _, it in known):
        end, code, implied = known[0]
        say = complain if rate == GRC_RATE else warn  # any other may be meant, or was saved so
        say(
            f"Sample rate (Hz): this is {with_prefix(rate, 'Hz')}, but the samples of the "
            f"{end.label} run at {with_prefix(implied, 'Hz')}. Set {_holder()} to {code}"
        )
    return bool(known)


def check_radio_rate(fields: dict[str, Any]) -> bool:
    """The Radio Model's assertion, which holds once a field in hertz or seconds is in use."""
    try:
        rate = float(field_number(fields, "sample_rate"))
        is_used = any(field_number(fields, key) for key in (*_IN_HERTZ, "on_time_s"))
    except (TypeError, ValueError):  # the field's own assertion says why
        return True
    if is_used:
        check_stream_rate(edited_block(), rate)
    return True


def level_code(field: Any) -> str:
    """The Radio Model's `full_scale` or `signal_level`. "auto" suits what makes its samples."""
    parameter = field._param
    if not (isinstance(parameter.get_evaluated(), str) and parameter.get_evaluated() == "auto"):
        return str(field)
    is_bare = any(end.key in _MODEM for end in ends_of(parameter.parent_block))
    return _BY_NEIGHBOUR[parameter.key][is_bare]


def _may_change_rate(block: Any) -> bool:
    return not block.key.startswith(_SAME_RATE)


def _rate_at(end: Any) -> tuple[str, float] | None:
    """The rate of an OTFS block's samples, as the user would type it and as a number."""
    field = end.params["grid" if end.key in _MODEM else "link"]
    link, name = field.get_evaluated(), field.get_value().strip()
    if not isinstance(link, Link):
        return None  # a Grid has no spacing
    if end.key in _MODEM:
        return f"{name}.chip_rate", link.chip_rate
    text = end.params["sample_rate"].get_value() if "sample_rate" in end.params else "None"
    try:
        rate = number(text, "S/s")
        return (f"{name}.sample_rate", link.sample_rate) if rate is None else (text, float(rate))
    except (TypeError, ValueError):
        return None


def _holder() -> str:
    """Where the edited block's rate is typed."""
    text = edited_block().params["sample_rate"].get_value().strip()
    return f"this field, or the variable {text}," if text.isidentifier() else "it"
