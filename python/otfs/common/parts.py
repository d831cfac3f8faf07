# SPDX-License-Identifier: GPL-3.0-or-later
"""The parts of a link, named as built-in ones, as code in a file, or given as Python objects.

A name is `afdm`, `afdm:c1=7/512:c2=0` with options, or `my.py:detect`, which may have options too.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from .checks import one_of
from .errors import PartError, bad_setting
from .scalars import plain
from .text import read_text
from .user_files import compiled, describe, digest_of, place_in, place_of, run_file

Code = TypeVar("Code")

_FILE_END = ".py:"
_WORDS = {"true": True, "false": False, "none": None}
_LOCKS: dict[tuple[str, str], threading.RLock] = {}


class UserCode(str):
    """A name such as `my.py:detect`, with the file's text, which so travels to other computers.

    Without the text it can never be loaded: that is how a stored or received name is kept.
    """

    source: str | None

    def __new__(cls, name: str, source: str | None = None) -> "UserCode":
        code = super().__new__(cls, name)
        code.source = source
        return code

    @property
    def digest(self) -> str:
        """Tells one version of the file from another."""
        return digest_of(self.source or "")


def names_code(name: Any) -> bool:
    """Whether a name points to a file of Python."""
    return isinstance(name, str) and (_FILE_END in name or name.endswith(".py"))


def inert(name: Any) -> Any:
    """A name from a recording, a results file or the air, made unable to load code."""
    return UserCode(name) if names_code(name) else name


class CodeName(NamedTuple):
    """The pieces of `my.py:name:option=1`."""

    path: str
    attribute: str
    options: tuple[tuple[str, Any], ...]


def split_name(kind: str, given: str) -> CodeName:
    """Read a name that `names_code`. No file is opened."""
    stem, _, rest = given.strip().rpartition(_FILE_END)
    attribute, *options = (piece.strip() for piece in rest.split(":"))
    if not (stem and attribute.isidentifier()):
        raise bad_setting(
            kind, f"must give a file and a name in it, as in my.py:name; not {given!r}"
        )
    return CodeName(os.path.expanduser(f"{stem}.py"), attribute, _options(kind, options))


@dataclass(frozen=True)
class Part:
    """A waveform, pilot scheme, estimator or detector, before it is given a grid or samples."""

    kind: str
    name: str  # spelled the one way
    code: Any  # a class or a function
    options: tuple[tuple[str, Any], ...] = ()
    is_users: bool = False

    @property
    def base_name(self) -> str:
        """Without options."""
        return self.name if self.is_users else self.name.partition(":")[0]

    @property
    def stored_name(self) -> str:
        """For a recording. A user's part always has a file in it, so it passes for no other."""
        if not self.is_users or names_code(self.name):
            return str(self.name)
        body = compiled(self.code)
        stem = os.path.basename(body.co_filename).removesuffix(".py") if body else "unknown"
        return f"{stem}{_FILE_END}{self.name}"

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.name, UserCode):
            return part, (self.kind, self.name, {})
        return Part, (self.kind, self.name, self.code, self.options, self.is_users)

    def declared(self, name: str, default: Any = False) -> Any:
        """What the part says of itself, in an attribute of its function or class."""
        code = self.code
        while isinstance(code, functools.partial) and not hasattr(code, name):
            code = code.func
        return getattr(code, name, default)

    def build(self, *arguments: Any) -> Any:
        """An instance of a class, or a function with its options."""
        options = dict(self.options)
        if not isinstance(self.code, type):
            return functools.partial(self.code, **options) if options else self.code
        with self.blamed():
            return self.code(*arguments, **options)

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this part in any exception, unless it is built in and was given no options.

        One thread at a time is let into a user's part, which may so keep state.
        """
        try:
            with self._lock():
                yield
        except (PartError, KeyboardInterrupt):
            raise
        except BaseException as error:
            if self.is_users:
                raise self._raised(error) from error
            if self.options and isinstance(error, TypeError | ValueError):
                reason = str(error).rpartition("() ")[2].replace("keyword argument", "option")
                raise self.fault(reason, ":") from None
            raise

    def fault(self, what: str, joint: str = "") -> PartError:
        """An error that names the part, and where a user's is defined."""
        place = place_of(compiled(self.code)) if self.is_users else ""
        return PartError(f"the {self.kind} {self.name}{joint} {what}{place}")

    def _raised(self, error: BaseException) -> PartError:
        body = compiled(self.code)
        if body is None and names_code(self.name):
            place = place_in(split_name(self.kind, self.name).path, error)
        else:
            place = (body and place_in(body.co_filename, error)) or place_of(body)
        return PartError(f"the {self.kind} {self.name} {describe(error)}{place}")

    def _lock(self) -> contextlib.AbstractContextManager[Any]:
        if not self.is_users:
            return contextlib.nullcontext()
        return _LOCKS.setdefault((self.kind, str(self.name)), threading.RLock())


def declare(**traits: Any) -> Callable[[Code], Code]:
    """A decorator that sets attributes, by which a part says what it is and what it needs."""

    def decorate(code: Code) -> Code:
        vars(code).update(traits)
        return code

    return decorate


def part(kind: str, given: Any, built_in: Mapping[str, Any]) -> Part:
    """Look a part up. A file that `given` names is read and run."""
    if isinstance(given, Part):
        return given
    if callable(given):
        for name, code in built_in.items():
            if code is given:
                return Part(kind, name, code)
        return Part(kind, getattr(given, "__name__", type(given).__name__), given, is_users=True)
    if names_code(given := os.fspath(given) if isinstance(given, os.PathLike) else given):
        return _from_file(kind, given)
    given = plain(given)
    first, *options = given.split(":") if isinstance(given, str) else [given]
    if options and options[0].isidentifier() and first not in built_in:
        raise bad_setting(kind, f"must give its file with .py, as in my.py:name; not {given!r:.80}")
    name = one_of(kind, first, built_in)
    settings = _options(kind, [option.lower() for option in options])
    spelled = ":".join([name, *sorted("".join(option.lower().split()) for option in options)])
    return Part(kind, spelled, built_in[name], settings)


def _from_file(kind: str, given: str) -> Part:
    if isinstance(given, UserCode) and given.source is None:
        raise ValueError(
            f"the {kind} {given} is a user's code, which is never loaded because a file or a "
            "transmitter names it: if you trust it, name it yourself"
        )
    path, attribute, options = split_name(kind, given)
    try:
        source = (given.source or "") if isinstance(given, UserCode) else read_text(path)
    except ValueError as error:
        raise PartError(f"the {kind} {given}: {error}") from None
    unloaded = Part(kind, UserCode(given.strip(), source), None, is_users=True)
    with unloaded.blamed():
        module = run_file(path, source)
    if not hasattr(module, attribute):
        defined = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise unloaded.fault(f"is not there: {path} defines {', '.join(defined) or 'nothing'}")
    if not callable(code := getattr(module, attribute)):
        raise unloaded.fault(f"must be a function or a class, not {type(code).__name__}")
    return Part(kind, unloaded.name, code, options, True)


def _options(kind: str, options: list[str]) -> tuple[tuple[str, Any], ...]:
    settings: dict[str, Any] = {}
    for option in options:
        key, equals, text = (piece.strip() for piece in option.partition("="))
        if not (equals and key.isidentifier() and text) or key in settings:
            raise ValueError(f"an option of the {kind} must be name=value, once; not {option!r}")
        settings[key] = _value(text)
    return tuple(sorted(settings.items()))


def _value(text: str) -> Any:
    for read in (int, float, lambda ratio: float(Fraction(*map(int, ratio.split("/"))))):
        with contextlib.suppress(ValueError, TypeError, ArithmeticError):
            return read(text)
    return _WORDS.get(text.lower(), text)
