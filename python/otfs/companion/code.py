"""The Python for the fields of `fields.py`. A `field` is what a descriptor's template is given."""

import ast
from typing import Any

from .fields import NO_CEILING, is_python, typed_number

_FAILED = object()


def number_code(field: Any, unit: str) -> str:
    """An expression stays one, so that GRC sees which variables it uses."""
    text = _text(field)
    if not is_python(text):
        try:
            return repr(typed_number(text, unit))
        except ValueError:
            return repr(text)  # the block is red, and says why
    if isinstance(_value(field), str):
        return f"otfs_grc.number({_expression(text)}, {unit!r})"
    return _expression(text)


def ceiling_code(field: Any) -> str:
    """`number_code` for the equalizer's ceiling, which can be turned off."""
    text, value = _text(field), _value(field)
    if value is _FAILED and text.lower() in NO_CEILING:
        return "None"
    if isinstance(value, str):
        return f"otfs_grc.ceiling_db({_expression(text)})"
    return number_code(field, "dB")


def name_code(field: Any) -> str:
    """An expression if the text evaluates, and otherwise a name in quotes."""
    text = _text(field) or "None"
    return repr(text) if _value(field) is _FAILED and text != "None" else _expression(text)


def _text(field: Any) -> str:
    return field._param.get_value().strip()


def _value(field: Any) -> Any:
    try:
        return field._param.parent_flowgraph.evaluate(_text(field))
    except Exception:  # an expression may raise anything
        return _FAILED


def _expression(text: str) -> str:
    """Safe as one argument of a call: with no comment, and no bare comma."""
    return ast.unparse(ast.parse(text, mode="eval"))
