# SPDX-License-Identifier: GPL-3.0-or-later
"""The variable blocks, in the class that GRC writes for a flowgraph or a hierarchical block.

In a setter, GRC turns `link` into `self.link` but leaves `link.sample_rate` as it is, which then
reads a global. So each call of a setter gets its own instance's variables for globals.
"""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar

from ..common.terminal import log

Value = TypeVar("Value")
_Setter = Callable[..., None]


def variable(flowgraph: Any, name: str, value: Value) -> Value:
    """Return `value`, having made `name.attribute` work in the flowgraph's setters."""
    generated = _generated_class(flowgraph, name)
    setters = {key: each for key, each in vars(generated).items() if key.startswith("set_")}
    if "_otfs_constants" not in vars(generated):
        generated._otfs_constants = set()
        for key, setter in setters.items():
            setattr(generated, key, _with_own_variables(setter, [each[4:] for each in setters]))
    getattr(generated, f"set_{name}").__wrapped__.__globals__[name] = value  # for snippets
    return value


def constant(flowgraph: Any, name: str, value: Value) -> Value:
    """`variable`, for a Grid or a Link, which cannot change: they size the ports and buffers.

    The setter takes a value or a function that makes one, and logs that it refuses a change.
    """
    variable(flowgraph, name, value)
    generated = _generated_class(flowgraph, name)
    if name not in generated._otfs_constants:
        generated._otfs_constants.add(name)
        setattr(generated, f"set_{name}", _refusing(getattr(generated, f"set_{name}"), name))
    return value


def _generated_class(flowgraph: Any, name: str) -> Any:
    """The first to define the setter, as a user's subclass may override it."""
    return next(each for each in type(flowgraph).__mro__[::-1] if f"set_{name}" in vars(each))


def _with_own_variables(setter: Any, names: list[str]) -> _Setter:
    @functools.wraps(setter)
    def call(self: Any, *args: Any, **kwargs: Any) -> None:
        scope = setter.__globals__ | {key: vars(self)[key] for key in names if key in vars(self)}
        types.FunctionType(setter.__code__, scope, closure=setter.__closure__)(
            self, *args, **kwargs
        )

    return call


def _refusing(setter: Any, name: str) -> _Setter:
    @functools.wraps(setter.__wrapped__)
    def call(self: Any, *args: Any, **kwargs: Any) -> None:
        (wanted,), kept = (*args, *kwargs.values()), getattr(self, name)
        try:
            if (wanted() if callable(wanted) else wanted) == kept:
                return
        except ValueError:
            pass  # no valid value is a change too
        log.warning(
            "OTFS %s '%s' cannot change while the flowgraph runs, and stays %r. "
            "Change it in GRC, and run the flowgraph again.",
            *(type(kept).__name__, name, kept),
        )

    return call
