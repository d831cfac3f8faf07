# SPDX-License-Identifier: GPL-3.0-or-later
"""Argument checks whose messages name the argument and what would be right."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from .errors import bad_setting
from .names import folded
from .scalars import plain

_NUMBERS = (int, float, numbers.Real)  # the last is slow to test for


def _is_number(value: Any) -> bool:
    return isinstance(value, _NUMBERS) and not isinstance(value, bool)


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`."""
    if type(value) is int and low <= value <= high:
        return value
    value = plain(value)
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise bad_setting(name, f"must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float from `low` to `high`."""
    value = plain(value)
    if not (_is_number(value) and low <= value <= high and abs(value) < 1e300):
        if math.isfinite(high):
            bounds = f" from {low:g} to {high:g}"
        else:
            bounds = f" of at least {low:g}" if math.isfinite(low) else ""
        raise bad_setting(name, f"must be a finite number{bounds}, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return the choice that `value` spells; else suggest the nearest.

    Case, spaces, hyphens and underscores do not matter: "One-Tap" gives "one_tap".
    """
    value, choices = plain(value), list(choices)
    hint = ""
    if isinstance(value, str):
        if value in choices:
            return str(value)
        spelled, word = {folded(choice): choice for choice in choices}, folded(value[:200])
        if word in spelled:
            return spelled[word]
        for near in difflib.get_close_matches(word, spelled, 1):
            hint = f" (did you mean {spelled[near]!r}?)"
    raise bad_setting(name, f"must be one of {', '.join(choices)}; not {value!r:.80}{hint}")


def numeric_array(name: str, value: Any, dtype: type) -> np.ndarray:
    """Return `value` as a C-ordered array of `dtype`, without a copy if it is one already."""
    if type(value) is np.ndarray and value.dtype == dtype:
        return value if value.flags.c_contiguous and value.ndim else np.ascontiguousarray(value)
    wanted = "numbers" if np.issubdtype(dtype, np.complexfloating) else "real numbers"
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise bad_setting(name, f"must be an array of {wanted}: {error}") from None
    if array.dtype.kind not in ("biufc" if wanted == "numbers" else "biuf"):
        raise bad_setting(name, f"must be an array of {wanted}, not of {array.dtype}")
    return np.ascontiguousarray(array, dtype)


def random_generator(seed: Any) -> np.random.Generator:
    """Return a generator for `seed`: a whole number, a generator, or None for a new sequence."""
    seed = plain(seed)
    if isinstance(seed, float) and seed.is_integer():
        seed = int(seed)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise bad_setting("seed", f"must be a whole number of at least 0, not {seed!r}") from None
