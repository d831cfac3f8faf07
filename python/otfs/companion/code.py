# SPDX-License-Identifier: GPL-3.0-or-later
"""The Python for the fields of `fields.py`. A `field` is what a descriptor's template is given."""

import ast
from typing import Any

from ..common.parts import names_code
from .editor import flowgraph_folder
from .fields import NO_CEILING, is_python, typed_number
from .parts import USUAL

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


def part_code(field: Any) -> str:
    """A part's name in quotes, or an expression for one. A file is found when the program runs."""
    text, value = _text(field), _value(field)
    if text in USUAL:
        return "None"
    if callable(value):
        return _expression(text)
    if isinstance(value, str) and not isinstance(ast.parse(text, mode="eval").body, ast.Constant):
        name = _expression(text)
    elif names_code(text := value if isinstance(value, str) else text):
        name = _quoted(text)
    else:
        return "None" if text in USUAL else _quoted(text)
    folder = flowgraph_folder(field._param.parent_flowgraph) or ""
    return f"otfs_grc.beside({name}, __file__, {_quoted(folder)})"


def link_code(
    preset: Any,
    sizes: list[Any],
    guard: Any,
    spacing_hz: Any,
    waveform: Any,
    pilots: Any,
    streams: Any,
) -> str:
    """The OTFS Link block's Link, with no keyword, which GRC would take for a variable."""
    carrier, scheme = part_code(waveform), part_code(pilots)
    if preset != "custom":
        return f"otfs_grc.preset_link('{preset}', {carrier}, {scheme}, {streams})"
    grid = f"otfs.Grid({', '.join(map(str, sizes))}, '{guard}')"
    return (
        f"otfs.Link({grid}, {number_code(spacing_hz, 'spacing')}, {carrier}, {streams}, {scheme})"
    )


def _quoted(text: str) -> str:
    """With no quote inside: GRC's search for variables in a callback knows of no escapes."""
    inside = text.encode("unicode_escape").decode()
    return "'" + inside.replace("'", r"\x27").replace('"', r"\x22") + "'"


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
