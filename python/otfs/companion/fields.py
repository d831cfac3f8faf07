# SPDX-License-Identifier: GPL-3.0-or-later
"""The values of fields that take "2.45 GHz" or "16-QAM" as well as Python.

GRC refuses such text in a numeric or raw field, so these fields have the type `string`, and an
expression in one arrives as its text, to be evaluated here.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..coding.constellation import as_points
from ..common.errors import message_of
from ..common.units import frequency, quantity
from ..common.vocabulary import term
from ..detectors.linear import check_max_gain_db
from ..dsp.windows import window_weights
from .editor import edited_block, variables

NO_CEILING = ("", "none", "off", "no")


def is_python(text: str) -> bool:
    """Whether `text` is an expression. No number with a unit is."""
    try:
        compile(text.strip(), "<field>", "eval")
    except (SyntaxError, ValueError):
        return False
    return True


def number(text: Any, unit: str, name: str = "the field") -> Any:
    """A field's number. Outside GRC it must be no expression.

    Args:
        unit: as for `quantity`; or "carrier" or "spacing", for hertz with a check that no prefix
            has been forgotten.
        name: for errors.
    """
    if not isinstance(text, str):
        return text
    scope = variables()
    try:
        if scope is None or "," in re.sub(r"[(\[].*[)\]]", "", text) or not is_python(text):
            return typed_number(text, unit)
        value = eval(text.strip(), scope)  # as GRC does with every other field
        return typed_number(value, unit) if term(unit).magnitude else value
    except Exception as error:
        raise ValueError(f"{name}: {error}") from None


def typed_number(text: str, unit: str) -> float:
    """`number`, for text that is no expression."""
    if magnitude := term(unit).magnitude:  # GRC checks after every edit, so a doubt is not logged
        return frequency(text, magnitude._replace(doubted_under=0))
    return quantity(text, unit)


def field_number(fields: dict[str, Any], key: str) -> Any:
    """The value of a setting's field: its `number`, if the setting has a unit."""
    (word, *_), unit, magnitude = term(key)
    return number(fields[key], word if magnitude else unit, _label(key)) if unit else fields[key]


def ceiling_db(text: Any) -> float | None:
    """The equalizer's `max_gain_db`, which is None if it is turned off."""
    if isinstance(text, str) and text.strip().lower() in NO_CEILING:
        return None
    return check_max_gain_db(number(text, "dB", "max_gain_db"))


def is_ceiling(text: str) -> bool:
    """Whether `ceiling_db` takes the field."""
    try:
        ceiling_db(text)
    except ValueError:
        return False
    return True


def weights(text: str, symbols: int) -> np.ndarray:
    """A window's weights; none if the field holds no window."""
    found = _name_or_expression(lambda window: window_weights(window, symbols), text)
    return np.zeros(0) if found is None else found


def is_constellation(text: str) -> bool:
    """Whether the field names a constellation, gives its points, or is None."""
    return _name_or_expression(lambda it: it is None or as_points(it), text) is not None


def labelled(make: Callable[..., Any], *values: Any) -> Any:
    """`make(*values)`. An error begins with the labels of the fields that it is about."""
    try:
        return make(*values)
    except ValueError as error:
        labels = ", ".join(filter(None, map(_label, dict.fromkeys(message_of(error).settings))))
        raise ValueError(f"{labels}: {error}" if labels else error) from None


def _label(key: str) -> str:
    """Of a field of the block that GRC is evaluating; empty if it has no such field."""
    block = edited_block()
    return block.params[key].name if block is not None and key in block.params else ""


def _name_or_expression(read: Callable[[Any], Any], text: str) -> Any:
    try:
        return read(text)
    except ValueError:
        try:
            return read(eval(text.strip() or "None", variables() or {}))
        except Exception:  # an expression may raise anything
            return None
