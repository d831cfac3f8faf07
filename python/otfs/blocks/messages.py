"""Channels and settings as PMT messages and tags."""

from typing import Any

import numpy as np
import pmt

from ..dsp.checks import numeric_array, whole_number
from ..dsp.grid import Grid
from ..dsp.paths import Paths

CHANNEL_KEY = pmt.intern("otfs_channel")


def channel_to_pmt(channel: Any) -> Any:
    """Turn `Paths`, or taps h(t, l) of shape (frame_len, L), into a message or tag value."""
    if isinstance(channel, Paths):
        return pmt_dict(
            gains=pmt.init_c64vector(len(channel), channel.gains.tolist()),
            delays=pmt.init_f64vector(len(channel), channel.delays.tolist()),
            dopplers=pmt.init_f64vector(len(channel), channel.dopplers.tolist()),
        )
    return pmt_dict(taps=complex_vector(numeric_array("channel", channel, np.complex64)))


def channel_from_fields(grid: Grid, fields: dict[str, Any]) -> Any:
    """Undo `channel_to_pmt`, given the dictionary's `fields`."""
    if {"gains", "delays", "dopplers"} <= fields.keys():
        return Paths(fields["gains"], fields["delays"], fields["dopplers"])
    if "taps" in fields:
        taps = numeric_array("taps", fields["taps"], np.complex64)
        whole_number("the length of taps over grid.frame_len", taps.size / grid.frame_len, 1, 2**20)
        return taps.reshape(grid.frame_len, -1)
    raise ValueError("a channel must be a dictionary of gains, delays and dopplers, or of taps")


def complex_vector(values: np.ndarray) -> Any:
    """A PMT vector of complex64 values."""
    return pmt.init_c32vector(values.size, values.ravel().tolist())


def pmt_dict(**fields: Any) -> Any:
    """A PMT dictionary of values that are PMTs already."""
    result = pmt.make_dict()
    for key, value in fields.items():
        result = pmt.dict_add(result, pmt.intern(key), value)
    return result


def read_fields(message: Any) -> dict[str, Any]:
    """Read a PMT dictionary, or one (name . value) pair. Raises ValueError for anything else."""
    if pmt.is_pair(message) and pmt.is_symbol(pmt.car(message)):
        message = pmt.cons(message, pmt.PMT_NIL)
    fields: dict[str, Any] = {}
    try:
        while not pmt.is_null(message):
            entry, message = pmt.car(message), pmt.cdr(message)
            fields[pmt.symbol_to_string(pmt.car(entry))] = pmt.to_python(pmt.cdr(entry))
    except Exception:  # pmt raises many types, and none names the cause
        raise ValueError("it is not a dictionary of names and plain values") from None
    return fields
