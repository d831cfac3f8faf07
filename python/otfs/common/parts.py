"""The parts of a link, named as built-in ones, as code in a file, or given as Python objects.

A name is `afdm`, `afdm:c1=7/512:c2=0` with options, or `my.py:detect`, which may have options too.
"""

import contextlib
import functools
import hashlib
import sys
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from types import ModuleType
from typing import Any

from .checks import one_of
from .scalars import plain
from .text import read_text

_FILE_END = ".py:"


class PartError(ValueError):
    """A user's part has raised an exception, or broken its interface."""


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
        return hashlib.sha256((self.source or "").encode()).hexdigest()[:16]


def names_code(name: Any) -> bool:
    """Whether a name points to a file of Python."""
    return isinstance(name, str) and (_FILE_END in name or name.endswith(".py"))


def inert(name: Any) -> Any:
    """A name from a recording, a results file or the air, made unable to load code."""
    return UserCode(name) if names_code(name) else name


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

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.name, UserCode):
            return part, (self.kind, self.name, {})
        return Part, (self.kind, self.name, self.code, self.options, self.is_users)

    def build(self, *arguments: Any) -> Any:
        """An instance of a class, or a function with its options."""
        options = dict(self.options)
        if not isinstance(self.code, type):
            return functools.partial(self.code, **options) if options else self.code
        with self.blamed():
            return self.code(*arguments, **options)

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this part in any exception, unless it is built in and was given no options."""
        try:
            yield
        except PartError:
            raise
        except Exception as error:
            if self.is_users:
                raise self.fault(f"raised {_describe(error, self.name)}") from error
            if self.options and isinstance(error, TypeError | ValueError):
                reason = str(error).rpartition("() ")[2].replace("keyword argument", "option")
                raise self.fault(reason, ":") from None
            raise

    def fault(self, what: str, joint: str = "") -> PartError:
        """An error that names the part."""
        return PartError(f"the {self.kind} {self.name}{joint} {what}")


def part(kind: str, given: Any, built_in: Mapping[str, Any]) -> Part:
    """Look a part up. A file that `given` names is read and run."""
    if isinstance(given, Part):
        return given
    if callable(given):
        for name, code in built_in.items():
            if code is given:
                return Part(kind, name, code)
        return Part(kind, getattr(given, "__name__", type(given).__name__), given, is_users=True)
    if names_code(given):
        return _from_file(kind, given)
    given = plain(given)
    first, *options = given.split(":") if isinstance(given, str) else [given]
    name, settings = one_of(kind, first, built_in), _options(kind, options)
    spelled = ":".join([name, *sorted("".join(option.lower().split()) for option in options)])
    return Part(kind, spelled, built_in[name], settings)


def _from_file(kind: str, given: str) -> Part:
    stem, _, rest = given.strip().rpartition(_FILE_END)
    attribute, *options = rest.split(":")
    if not (stem and attribute.isidentifier()):
        raise ValueError(
            f"{kind} must give a file and a name in it, as in my.py:name; not {given!r}"
        )
    path = f"{stem}.py"
    source = given.source if isinstance(given, UserCode) else read_text(path)
    if source is None:
        raise ValueError(
            f"the {kind} {given} is a user's code, which is never loaded because a file or a "
            "transmitter names it: if you trust it, name it yourself"
        )
    unloaded = Part(kind, UserCode(given.strip(), source), None, is_users=True)
    with unloaded.blamed():
        module = _run(path, source)
    if not callable(code := getattr(module, attribute, None)):
        defined = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise unloaded.fault(f"is not there: {path} defines {', '.join(defined) or 'nothing'}")
    return Part(kind, unloaded.name, code, _options(kind, options), True)


@functools.lru_cache(maxsize=64)
def _run(path: str, source: str) -> ModuleType:
    module = ModuleType(f"otfs_user_{UserCode(path, path + source).digest}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # where dataclasses and pickle look
    exec(compile(source, path, "exec"), vars(module))
    return module


def _options(kind: str, options: list[str]) -> tuple[tuple[str, Any], ...]:
    settings: dict[str, Any] = {}
    for option in options:
        key, equals, text = (piece.strip() for piece in option.partition("="))
        if not (equals and key.isidentifier() and text) or key.lower() in settings:
            raise ValueError(f"an option of the {kind} must be name=value, once; not {option!r}")
        settings[key.lower()] = _value(text)
    return tuple(sorted(settings.items()))


def _value(text: str) -> Any:
    for read in (int, float, lambda ratio: float(Fraction(*map(int, ratio.split("/"))))):
        with contextlib.suppress(ValueError, TypeError, ArithmeticError):
            return read(text)
    return text


def _describe(error: Exception, name: str) -> str:
    """The exception, and the user's last line before it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if name.startswith(frame.filename) or frame.name == name]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
