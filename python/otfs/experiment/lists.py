# SPDX-License-Identifier: GPL-3.0-or-later
"""Splits a typed list into its values. A comma may also be a decimal point or mark thousands."""

import re
from collections.abc import Callable
from typing import Any

from ..common.errors import bad_setting, setting
from ..common.terminal import log
from ..common.units import is_unit, quantity

_MOST_WORDS_IN_A_NAME = 3  # as in "16 QAM 1/2"
_SEPARATORS = re.compile(r"[\s,;]+")
_ONE_COMMA = re.compile(r"[^,]*?(\d{1,9}),(\d{1,9})[^,]*")
_THOUSANDS = re.compile(r"0\d\d(?!\d)")  # a group of digits that no number begins with
_THIN_SPACE = re.compile(r"\d[\u00a0\u2009\u202f]\d{3}")
_UNIT = re.compile(r"(?<=[\d.])[^\d.:]+$")


def split_names(items: list[Any], read: Callable[[str], Any]) -> list[Any]:
    """Split text at commas and spaces, but keep together the words of a name that `read` takes."""
    words, names = _words(items), []
    while words:
        count = next(
            (n for n in range(_MOST_WORDS_IN_A_NAME, 1, -1) if _is_name(words[:n], read)), 1
        )
        names.append(" ".join(words[:count]) if count > 1 else words[0])
        del words[:count]
    return names


def split_numbers(name: str, items: list[Any], unit: str) -> list[Any]:
    """Split text at commas and spaces, but keep each unit with its number. Never guess silently."""
    texts = [item for item in items if isinstance(item, str)]
    for text in texts:
        if found := _THIN_SPACE.search(text):
            raise bad_setting(name, f": write nothing between thousands, as in {found[0]!r}")
        for token in re.split(r"[\s;]+", text):
            _check_comma(name, token.strip(","))
    words: list[Any] = []
    for word in _words([re.sub(r"\s*:\s*", ":", i) if isinstance(i, str) else i for i in items]):
        last = words[-1] if words and isinstance(words[-1], str) and isinstance(word, str) else None
        if last and is_unit(word.partition(":")[0]):
            words[-1] += word
        elif last and _THOUSANDS.match(word) and len(last) <= 3 and words[0] != "000":
            raise bad_setting(
                name,
                f": {last} and then {word} is ambiguous; write nothing between thousands, "
                f"as in {last}{word}",
            )
        else:
            words.append(word)
    _check_units(name, [word for word in words if isinstance(word, str)], unit)
    return words


def _words(items: list[Any]) -> list[Any]:
    return [
        word
        for item in items
        for word in (filter(None, _SEPARATORS.split(item)) if isinstance(item, str) else [item])
    ]


def _is_name(words: list[Any], read: Callable[[str], Any]) -> bool:
    try:
        name = " ".join(words)
        return len(words) > 1 and read(name) != name  # free text takes anything, and changes none
    except (TypeError, ValueError):
        return False


def _check_comma(name: str, token: str) -> None:
    """Refuse two numbers with only a comma between them if they are likelier to be one."""
    found = _ONE_COMMA.fullmatch(token)
    if not found:
        return
    left, right = found.groups()
    thousands = len(right) == 3 and (len(left) == 1 or right[0] == "0") and left != "0"
    descending = len(right) <= 2 and int(right) < int(left) and "-" not in token
    one, two = (
        token.replace(",", "" if thousands else "."),
        token.replace(f",{right}", f" {int(right)}"),
    )
    if thousands or descending or right == "5" or (right[0] == "0" and len(right) > 1):
        raise bad_setting(
            name,
            f": {token!r:.60} is ambiguous; write {one:.60} for one value, or {two:.60} for two",
        )
    advice = "with a space for the comma, that is clear"
    log.warning("%s: %r is read as two values; %s", setting(name), token, advice)


def _check_units(name: str, words: list[str], unit: str) -> None:
    """In "10 20 30 m/s" the unit may be meant for all, but it stands with only the last."""
    parts = [part for word in words for part in word.split(":")]
    suffixes = [found[0] for part in parts if (found := _UNIT.search(part))]
    for suffix in set(suffixes) if len(suffixes) < len(parts) else ():
        try:
            converts = len(suffix) > 1 and quantity(f"1{suffix}", unit) != 1
        except ValueError:
            continue  # reading the value says what is wrong with it
        if converts:
            raise bad_setting(
                name, f": write {suffix} after every value, or give them all in {unit}"
            )
