# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a user's file of Python, and saying where in it something went wrong."""

import functools
import hashlib
import inspect
import os
import sys
import traceback
from types import CodeType, ModuleType
from typing import Any


def digest_of(text: str) -> str:
    """Tells one text from another."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]


@functools.lru_cache(maxsize=64)
def run_file(path: str, source: str) -> ModuleType:
    """The module, run once for each version of its text. It may import the files beside it."""
    module = ModuleType(f"otfs_user_{digest_of(path + source)}")
    module.__file__, folder = path, os.path.dirname(os.path.abspath(path))
    sys.modules[module.__name__] = module  # where dataclasses and pickle look
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that it hides no library
    exec(compile(source, path, "exec"), vars(module))
    return module


def compiled(code: Any, method: str = "__call__") -> CodeType | None:
    """The body of a function, or of a method of a class or object: that one, or else its first."""
    while isinstance(code, functools.partial):
        code = code.func
    if inspect.isroutine(code):
        return getattr(inspect.unwrap(code), "__code__", None)
    members = vars(code if isinstance(code, type) else type(code))
    candidates = (members.get(method), *members.values())
    return next((each.__code__ for each in candidates if inspect.isfunction(each)), None)


def place_of(body: CodeType | None) -> str:
    """Where a function is defined, to end a message with."""
    return _place(body.co_filename, body.co_firstlineno) if body else ""


def describe(error: BaseException) -> str:
    """An exception's kind and text."""
    if isinstance(error, SystemExit):
        return f"called sys.exit({'' if error.code is None else repr(error.code)})"
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return f"raised {type(error).__name__}" + (f": {text:.1000}" if text else "")


def place_in(path: str, error: BaseException) -> str:
    """The last line of that file to run before the exception, to end a message with."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return _place(error.filename, error.lineno)
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == path]
    return _place(path, lines[-1]) if lines else ""


def _place(path: str, line: int) -> str:
    return f" ({path}, line {line})"
