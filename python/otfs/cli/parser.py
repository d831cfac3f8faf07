# SPDX-License-Identifier: GPL-3.0-or-later
"""The command line as people type it, and messages in its words."""

import argparse
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from ..common.terminal import escaped
from ..common.units import is_unit

_ENDS_IN_A_NUMBER = re.compile(r"[-+.\d][-+.,:\deE]*(?<=\d)")
# Options of other commands, which stand for a longer one of this command only before a number.
_LOOKALIKES = {
    "--guard": "packets always have a cyclic prefix, whose length is --guard-len",
    "--iq": "it uses no recording",
}
# Python's names for what the commands call otherwise. The first that a command has is its own.
_OPTIONS = {
    "frequency_hz": ("--freq",),
    "carrier_hz": ("--carrier", "--freq"),
    "spacing_hz": ("--spacing",),
    "speed_kmh": ("--speed",),
    "snr_db": ("--snr",),
    "gain_db": ("--gain",),
    "lo_offset_hz": ("--lo-offset",),
    "lead_in_s": ("--lead-in",),
    "offset_hz": ("--offset",),
    "delay_spread_s": ("--delay-spread",),
    "sample_format": ("--format",),
    "sample_rate": ("--rate",),
    "profile": ("--channel",),
    "device": ("--usrp",),
}
# A name with an underscore, or any word as the subject of a complaint; but no part of a path.
_NAME = re.compile(
    r"""(?<![\w/.'"=-])[a-z]+(?:_[a-z]+)+(?![\w/'"=-]|\.\w)"""
    r"|^[a-z]+(?=: | (?:must|needs|may|has|is set) )"
)


class Parser(argparse.ArgumentParser):
    """Takes `--snr -3dB` and `--spacing 15 kHz`, which argparse alone would not."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words: list[str] = []
        for word in args:
            number = words and _ENDS_IN_A_NUMBER.fullmatch(words[-1])
            if number and is_unit(word) and not os.path.exists(word):
                words[-1] += f" {word}"
            else:
                words.append(word)
        self._refuse_lookalikes([part for word in words for part in word.split("=", 1)])
        return super().parse_known_args(words, namespace)

    def _refuse_lookalikes(self, words: list[str]) -> None:
        own = self._option_string_actions
        for flag, value in zip(words, [*words[1:], ""], strict=False):
            is_short = flag in _LOOKALIKES and any(each.startswith(f"{flag}-") for each in own)
            if is_short and flag not in own and not re.match(r"[-+.]*\d", value):
                self.error(f"this command has no {flag}: {_LOOKALIKES[flag]}")

    def error(self, message: str) -> NoReturn:
        super().error(escaped(message))


class Wording:
    """Puts a command's options in place of the Python names that a message uses.

    Args:
        actions: the command's options.
        typed: its arguments. A word among them, such as a file's name, is never changed.
    """

    def __init__(self, actions: Iterable[argparse.Action], typed: Sequence[str]) -> None:
        self._given = {word.partition("=")[0] for word in typed if word.startswith("--")}
        self._values = {word.rpartition("=")[2] for word in typed}
        self._options: dict[str, str] = {}
        for action in actions:
            flags = action.option_strings
            used = next((flag for flag in flags if flag in self._given), None)
            self._options |= {flag[2:].replace("-", "_"): used or flags[0] for flag in flags}
        known = set(self._options.values())
        for name, flags_of_name in _OPTIONS.items():
            if own := [flag for flag in flags_of_name if flag in known]:
                self._options[name] = own[0]
        if "--iq" not in self._given:
            self._options["sample_rate"] = "the sample rate"
        self.only_given = False  # set when the other values came from a file, under their own names

    def __call__(self, message: str) -> str:
        """The message as one line that is safe to print."""
        return escaped(_NAME.sub(self._option_for, message))

    def _option_for(self, found: re.Match[str]) -> str:
        name = found[0]
        option = self._options.get(name, name)
        if name in self._values or (self.only_given and option not in self._given):
            return name
        return option
