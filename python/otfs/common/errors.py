# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors that the command must know even where NumPy cannot be imported."""


class PartError(ValueError):
    """A user's part has raised an exception, or broken its interface."""


def add_note(error: BaseException, note: str) -> None:
    """`error.add_note(note)`, which Python 3.10 lacks. The command prints notes after the error."""
    vars(error).setdefault("__notes__", []).append(note)
