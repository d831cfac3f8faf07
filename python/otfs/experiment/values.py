# SPDX-License-Identifier: GPL-3.0-or-later
"""Values of settings, whether typed as a flag, written in a file or passed from Python."""

import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..common.checks import one_of, real_number, whole_number
from ..common.errors import bad_setting, errors_in, message_of, setting
from ..common.units import quantity
from ..common.vocabulary import term
from ..detectors.linear import check_max_gain_db
from .lists import split_names, split_numbers

MAX_VALUES = 1000
_LONGEST_VALUE = 30  # characters, on average
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_OFF = ("off", "none", "null")
_NO_CEILING = (*_OFF, "no", "false", "inf")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")

T = TypeVar("T")
Reader = Callable[[str, Any], T]  # (the setting's name, what was given) -> its checked value


def real(low: float, high: float, unit: str = "") -> Reader[float]:
    """A number within bounds. Text may end in the setting's unit, or in `unit` if it has none."""
    return lambda name, value: real_number(name, _number(name, value, unit), low, high) + 0.0


def ceiling_db(name: str, value: Any) -> float | None:
    """A ceiling on noise gain, or None for "off"."""
    if value is None or value is False or str(value).strip().lower() in _NO_CEILING:
        return None
    try:
        return check_max_gain_db(_number(name, value))
    except ValueError as error:
        raise ValueError(message_of(error) + "; 'off' gives the exact inverse") from None


def optional(read: Reader[T], nothing: Any = None) -> Reader[Any]:
    """A value, or `nothing` for "off"."""

    def read_unless_off(name: str, value: Any) -> Any:
        only = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
        is_off = only is None or (isinstance(only, str) and only.strip().lower() in _OFF)
        return nothing if is_off else read(name, value)

    return read_unless_off


def whole(low: int, high: int) -> Reader[int]:
    """A whole number within bounds, which are under 2**53."""
    return lambda name, value: whole_number(name, _number(name, value), low, high)


def choice(*choices: str) -> Reader[str]:
    """One of some names, however it is spelled."""
    return lambda name, value: one_of(name, value, choices)


def switch(name: str, value: Any) -> bool:
    """True or false."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return _TRUTH[one_of(name, value, _TRUTH)]


def text(name: str, value: Any) -> str:
    """One short line."""
    if not isinstance(value, str) or len(value) > 200 or _CONTROL.search(value):
        raise bad_setting(name, f"must be a line of up to 200 characters, not {value!r:.60}")
    return value


def several(read: Reader[T]) -> Reader[tuple[T, ...]]:
    """One name or more, without repeats."""

    def read_all(name: str, given: Any) -> tuple[T, ...]:
        names = split_names(items_of(name, given), lambda word: read(name, word))
        return distinct(name, names, read)

    return read_all


def several_numbers(low: float, high: float) -> Reader[tuple[float, ...]]:
    """One number or more, without repeats. Each may be a range, FIRST:STEP:LAST."""

    def read_all(name: str, given: Any) -> tuple[float, ...]:
        values: list[Any] = []
        for word in split_numbers(name, items_of(name, given), term(name).unit):
            values += _range(name, word) if isinstance(word, str) and ":" in word else [word]
            if len(values) > MAX_VALUES:
                break
        return distinct(name, values, real(low, high))

    return read_all


def items_of(name: str, given: Any) -> list[Any]:
    """One value or several, as a list."""
    if isinstance(given, np.ndarray):
        given = given.ravel()[: MAX_VALUES + 1].tolist()
    items = list(given[: MAX_VALUES + 1]) if isinstance(given, list | tuple | range) else [given]
    if sum(len(item) for item in items if isinstance(item, str)) > _LONGEST_VALUE * MAX_VALUES:
        raise bad_setting(name, f"may have at most {MAX_VALUES} values")
    return items


def distinct(name: str, values: list[Any], read: Reader[T]) -> tuple[T, ...]:
    """The values as they are read, without repeats."""
    if len(values) > MAX_VALUES:
        raise bad_setting(name, f"may have at most {MAX_VALUES} values")
    if not values:
        raise bad_setting(name, "needs at least one value")
    return tuple(dict.fromkeys(read(name, value) for value in values))


def _number(name: str, value: Any, unit: str = "") -> Any:
    if not isinstance(value, str):
        return value
    with errors_in(setting(name)):
        number = quantity(value, term(name).unit or unit)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _range(name: str, word: str) -> list[float]:
    parts = [float(_number(name, part)) for part in word.split(":")]
    steps = (parts[2] - parts[0]) / parts[1] + 1e-9 if len(parts) == 3 and parts[1] else 0
    if not 1 <= steps < MAX_VALUES:
        raise bad_setting(
            name,
            f": a range is FIRST:STEP:LAST, such as 0:2:20, with 2 to {MAX_VALUES} values; "
            f"not {word!r}",
        )
    return [round(parts[0] + parts[1] * i, 9) for i in range(math.floor(steps) + 1)]
