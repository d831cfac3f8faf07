# SPDX-License-Identifier: GPL-3.0-or-later
"""`help()` on a supported name describes each argument and the result."""

import dataclasses
import functools
import inspect
import re

from gnuradio import gr, otfs
from gnuradio.otfs import qt
from gnuradio.otfs.radio import plan, soapy, usrp, virtual

RADIO_NAMES = {
    virtual: ["device_arguments"],
    usrp: ["verify", "RadioSettings"],
    plan: ["RadioPlan"],
    soapy: ["SoapyPlan"],
}


def is_block(cls):
    return issubclass(cls, gr.gateway.gateway_block | gr.hier_block2)


def is_property(member):
    return isinstance(member, property | functools.cached_property)


def members(cls):
    """Our public methods and properties. A block's are `status` and its arguments' setters."""
    names = [name for name in dir(cls) if name[0] != "_" or name == "__call__"]
    if is_block(cls):
        names = sorted({"status", *(f"set_{name}" for name in arguments(cls))} & set(names))
    for name in names:
        member = inspect.getattr_static(cls, name)
        member = getattr(member, "__func__", member)
        if is_property(member) or inspect.isfunction(member):
            yield name, member


def supported():
    modules = {module: module.__all__ for module in (otfs, otfs.analysis, qt)} | RADIO_NAMES
    for module, names in modules.items():
        for name in names:
            yield name, (thing := getattr(module, name))
            if inspect.isclass(thing):
                yield from ((f"{name}.{each}", member) for each, member in members(thing))


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    return found[1] if found else ""


def described(text):
    entries = section(text, "Args") + section(text, "Attributes")
    heads = re.findall(r"^    \**(\w[\w, ]*): \S", entries, re.MULTILINE)
    return {name for head in heads for name in head.split(", ")}


def arguments(thing):
    if inspect.isclass(thing):
        if dataclasses.is_dataclass(thing):
            return [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        thing = thing.__init__
    if not inspect.isfunction(thing):
        return []
    return [name for name in inspect.signature(thing).parameters if name not in ("self", "cls")]


def faults(thing):
    if not (text := inspect.cleandoc(thing.__doc__ or "")):
        return ["no docstring"]
    names = arguments(thing)
    has_result = inspect.isfunction(thing) and thing.__annotations__.get("return") is not None
    if inspect.isfunction(thing) and not has_result and len(names) == 1 and f"`{names[0]}`" in text:
        return []  # a setter needs only one sentence
    found = [f"{name} is not described" for name in names if name not in described(text)]
    if inspect.isfunction(thing) or not section(text, "Attributes"):
        found += [f"{name} is no argument" for name in sorted(described(text) - set(names))]
    if has_result and not section(text, "Returns"):
        found.append("no Returns")
    if (
        inspect.isclass(thing)
        and is_block(thing)
        and not re.search("^(In|Out): ", text, re.MULTILINE)
    ):
        found.append("does not say what comes in and goes out")
    return found


def test_help_describes_every_argument_and_result():
    things = dict(supported())
    assert {"modulate", "Link.preset", "Grid.cells", "transmitter.set_mcs"} <= things.keys()
    assert [f"{name}: {fault}" for name, thing in things.items() for fault in faults(thing)] == []


def test_the_check_notices_what_is_missing():
    def scale(samples, gain_db) -> float:
        """Multiply `samples` by `gain_db`.

        Args:
            samples: (T,).
            gain: in decibels.
        """

    assert faults(scale) == ["gain_db is not described", "gain is no argument", "no Returns"]
