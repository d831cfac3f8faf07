# SPDX-License-Identifier: GPL-3.0-or-later
"""The parts that a sweep names: built-in ones, code in a file, and Python objects."""

import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ..common.names import folded
from ..common.parts import Part, UserCode, inert, names_code, part
from ..common.text import read_text
from ..estimators import ESTIMATORS
from ..pilots import PILOTS
from .lists import split_names
from .values import MAX_VALUES, Reader, distinct, items_of, text

AUTO = "auto"  # the pilots that go with a waveform, or the estimator that goes with those
_OBJECT = "python:"
_NO_BEHAVIOUR = ("__module__", "__doc__", "__firstlineno__", "__slotnames__")


class UserObject(UserCode):
    """The name of a function or class that was given from Python. Its source is a fingerprint."""

    code: Any


def is_absent(name: str) -> bool:
    """Whether a name stands for a user's code, and came without that code."""
    return isinstance(name, UserCode) and name.source is None


def as_given(name: str) -> Any:
    """What `Link` and `FrameDecoder` take for a name."""
    return name.code if isinstance(name, UserObject) else None if name == AUTO else name


def several_parts(
    look_up: Callable[[Any], Part], has_auto: bool = False
) -> Reader[tuple[str, ...]]:
    """One part or more, each spelled the one way. Code that is named is loaded, unless inert."""

    def read(name: str, value: Any) -> str:
        if isinstance(value, UserObject) or is_absent(value):
            text(name, value)
            return value
        if has_auto and (value is None or (isinstance(value, str) and folded(value) == AUTO)):
            return AUTO
        found = look_up(value)
        if found.is_users and callable(value):
            return _named(found.name, value)
        text(name, found.name)
        return found.name

    def read_all(name: str, given: Any) -> tuple[str, ...]:
        words = _words(name, given, lambda word: read(name, word))
        names: list[Any] = [read(name, word) for word in words[: MAX_VALUES + 1]]
        for place, each in enumerate(names):  # two lambdas have one name
            if isinstance(each, UserObject) and each in names[:place]:
                twin = names[names.index(each)]
                if twin.code is not each.code:
                    names[place] = _named(f"{each[len(_OBJECT) :]}#{place + 1}", each.code)
        return distinct(name, names, lambda _, each: each)

    return read_all


def pilots_of_any_waveform(given: Any) -> Part:
    """Look a pilot scheme up before its waveform is known."""
    return part("pilot scheme", given, PILOTS)


def estimator_of_any_pilots(given: Any) -> Part:
    """Look an estimator up before its pilots are known."""
    return part("estimator", given, ESTIMATORS)


def stored_names(name: str, given: Any) -> list[Any]:
    """Names from a results file or from the air, which can load no code."""
    items = items_of(name, given)
    return [
        UserCode(item) if isinstance(item, str) and item.startswith(_OBJECT) else inert(item)
        for item in items
    ]


def names_beside(folder: str, name: str, given: Any) -> list[Any]:
    """Names from a settings file, each with the code that lies in that file's folder."""
    named: list[Any] = []
    for item in items_of(name, given):
        words = _words(name, item, str, folder) if names_code(item) else [item]
        for word in words:
            path = os.path.join(folder, _file_of(word)) if names_code(word) else None
            named.append(UserCode(word, read_text(path)) if path else word)
    return named


def _file_of(name: str) -> str:
    return name.strip().rpartition(".py")[0] + ".py"


def _words(name: str, given: Any, read: Callable[[str], Any], folder: str = "") -> list[Any]:
    """Split lists that were typed as one text. The name of a file may have spaces."""

    def read_plain(words: str) -> Any:
        return words if ":" in words or names_code(words) else read(words)

    words: list[Any] = []
    plain: list[Any] = []
    for item in items_of(name, given):
        if isinstance(item, UserCode) or (
            names_code(item) and os.path.isfile(os.path.join(folder, _file_of(item)))
        ):
            words += [*split_names(plain, read_plain), item]
            plain = []
        else:
            plain.append(item)
    return words + split_names(plain, read_plain)


def _named(name: str, code: Any) -> UserObject:
    fingerprint = hashlib.sha256(repr(_contents(code, set())).encode()).hexdigest()
    named = UserObject(_OBJECT + name, fingerprint)
    assert isinstance(named, UserObject)
    named.code = code
    return named


def _contents(value: Any, seen: set[int]) -> Any:
    """What an object does, with all that it uses from its own module, alike from run to run."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, frozenset | set):
        return sorted(map(repr, value))
    if isinstance(value, tuple):
        return [_contents(each, seen) for each in value]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _contents(value.co_consts, seen)
    if not (callable(value) or isinstance(value, property | functools.cached_property)):
        try:
            return hashlib.sha256(pickle.dumps(value)).hexdigest()
        except Exception:  # a user's object may refuse in any way
            return type(value).__name__
    if id(value) in seen or _is_a_librarys(value):
        return getattr(value, "__qualname__", "")
    seen.add(id(value))
    return _contents(tuple(_members(value)), seen)


def _is_a_librarys(value: Any) -> bool:
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    return package in ("builtins", "numpy", "scipy", "gnuradio") and hasattr(value, "__name__")


def _members(value: Any) -> list[Any]:
    if isinstance(value, FunctionType):
        used = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        keywords = (value.__kwdefaults__ or {}).items()
        return [value.__code__, value.__defaults__, *keywords, *cells, *used]
    if isinstance(value, functools.partial):
        return [value.func, value.args, *value.keywords.items()]
    wrapped = [getattr(value, name, None) for name in ("fget", "__func__", "__self__")]
    own = getattr(value, "__dict__", {}).items()
    kinds = value.__bases__ if isinstance(value, type) else [type(value)]
    return [*kinds, *wrapped, *(item for item in own if item[0] not in _NO_BEHAVIOUR)]


def _names_in(code: CodeType) -> list[str]:
    inner = (const for const in code.co_consts if isinstance(const, CodeType))
    return [*code.co_names, *(name for const in inner for name in _names_in(const))]
