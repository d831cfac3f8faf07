"""Values of settings, whether typed as a flag, written in a file or passed from Python."""

import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..common.checks import one_of, real_number, whole_number
from ..common.units import quantity

MAX_VALUES = 1000
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")

T = TypeVar("T")
Reader = Callable[[str, Any], T]  # (the setting's name, what was given) -> its checked value


def real(low: float, high: float) -> Reader[float]:
    """A number within bounds."""
    return lambda name, value: real_number(name, _number(name, value), low, high) + 0.0


def whole(low: int, high: int) -> Reader[int]:
    """A whole number within bounds, which are under 2**53."""
    return lambda name, value: whole_number(name, _number(name, value), low, high)


def choice(*choices: str) -> Reader[str]:
    """One of some names, in either case."""
    return lambda name, value: one_of(name, value, choices)


def switch(name: str, value: Any) -> bool:
    """True or false."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return _TRUTH[one_of(name, value, _TRUTH)]


def text(name: str, value: Any) -> str:
    """One short line."""
    if not isinstance(value, str) or len(value) > 200 or _UNPRINTABLE.search(value):
        raise ValueError(f"{name} must be a line of up to 200 characters, not {value!r:.60}")
    return value


def several(read: Reader[T], ranges: bool = False) -> Reader[tuple[T, ...]]:
    """One value or more, without repeats. Text is split at commas and spaces."""

    def read_all(name: str, given: Any) -> tuple[T, ...]:
        if isinstance(given, np.ndarray):
            given = given.tolist()
        values: list[Any] = []
        for item in given if isinstance(given, list | tuple | range) else [given]:
            for word in _words(name, item) if isinstance(item, str) else [item]:
                is_range = ranges and isinstance(word, str) and ":" in word
                values += _range(name, str(word)) if is_range else [word]
                if len(values) > MAX_VALUES:
                    raise ValueError(f"{name} may have at most {MAX_VALUES} values")
        if not values:
            raise ValueError(f"{name} needs at least one value")
        return tuple(dict.fromkeys(read(name, value) for value in values))

    return read_all


def _number(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        number = quantity(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _words(name: str, line: str) -> list[str]:
    pair = re.fullmatch(r"\s*-?(\d{1,9}),(\d{1,2})\s*", line)
    if pair and int(pair[2]) < int(pair[1]) and "-" not in line:
        raise ValueError(
            f"{name}: {line!r} is ambiguous; write {pair[1]}.{pair[2]} for one value, "
            f"or {pair[1]} {pair[2]} for two"
        )
    return line.replace(",", " ").split()


def _range(name: str, word: str) -> list[float]:
    parts = [float(_number(name, part)) for part in word.split(":")]
    steps = (parts[2] - parts[0]) / parts[1] + 1e-9 if len(parts) == 3 and parts[1] else 0
    if not 1 <= steps < MAX_VALUES:
        raise ValueError(
            f"{name}: a range is FIRST:STEP:LAST, such as 0:2:20, with 2 to {MAX_VALUES} values; "
            f"not {word!r}"
        )
    return [round(parts[0] + parts[1] * i, 9) for i in range(math.floor(steps) + 1)]
