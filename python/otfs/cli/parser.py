# SPDX-License-Identifier: GPL-3.0-or-later
"""The command line as people type it, and messages in its words."""

import argparse
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from ..common.errors import message_of
from ..common.terminal import escaped
from ..common.units import is_unit
from ..common.vocabulary import term

_ENDS_IN_A_NUMBER = re.compile(r"[-+.\d][-+.,:\deE]*(?<=\d)")
# Options of other commands, which stand for a longer one of this command only before a number.
_LOOKALIKES = {
    "--guard": "packets always have a cyclic prefix, whose length is --guard-len",
    "--iq": "it uses no recording",
}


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


class OptionNames:
    """Calls the settings in a message by a command's options.

    Args:
        actions: the command's options.
        typed: its arguments.
        has_file: whether a file gave the settings that were not typed, under their own names.
    """

    def __init__(
        self, actions: Iterable[argparse.Action], typed: Sequence[str], has_file: bool
    ) -> None:
        given = {word.partition("=")[0] for word in typed}
        self._options: dict[str, str] = {}  # from each spelling to the one that the user knows
        for flags in (action.option_strings for action in actions):
            known = [flag for flag in flags if flag in given] or ([] if has_file else flags)
            self._options |= dict.fromkeys(flags, known[0]) if known else {}
        if "--iq" not in given and not has_file:
            self._options["--rate"] = "the sample rate"

    def __call__(self, said: object) -> str:
        """An error or a message, as one line that is safe to print."""
        return escaped(message_of(said).worded(self._option_for))

    def _option_for(self, name: str) -> str:
        return next(filter(None, map(self._options.get, term(name).flags)), name)
