# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors, and messages that carry the settings which they are about. NumPy is not imported."""

import contextlib
from collections.abc import Callable, Iterator


class PartError(ValueError):
    """A user's part has raised an exception, or broken its interface."""


class TooFewChannelsError(ValueError):
    """A radio lacks a channel for each antenna or stream."""


class Message(str):
    """Text that knows its settings, so that a command can call them by its options.

    It is made of plain text and settings in turn. `+` keeps the settings, and formatting does not.
    """

    pieces: tuple[str, ...]

    def __new__(cls, *pieces: str) -> "Message":
        message = super().__new__(cls, "".join(pieces))
        message.pieces = pieces if len(pieces) % 2 else (*pieces, "")
        return message

    def __add__(self, other: str) -> "Message":
        first, *rest = message_of(other).pieces
        return Message(*self.pieces[:-1], self.pieces[-1] + first, *rest)

    def __radd__(self, other: str) -> "Message":
        return Message(other) + self

    @property
    def settings(self) -> tuple[str, ...]:
        """Their names, as in the text."""
        return self.pieces[1::2]

    def worded(self, name_for: Callable[[str], str]) -> str:
        """The text, with another name for each setting."""
        return "".join(name_for(it) if at % 2 else it for at, it in enumerate(self.pieces))


def setting(name: str) -> Message:
    """A setting's name, as a piece of a message."""
    return Message("", name)


def naming(text: str) -> Message:
    """The message whose settings stand between backticks. Add a user's own text with `+`."""
    return Message(*text.split("`"))


def message_of(said: object) -> Message:
    """Of an error or a text."""
    held = said.args[0] if isinstance(said, Exception) and said.args else said
    return held if isinstance(held, Message) else Message(str(said))


def bad_setting(name: str, complaint: str) -> ValueError:
    """The error whose sentence begins with a setting."""
    return ValueError(setting(name) + ("" if complaint.startswith(":") else " ") + complaint)


@contextlib.contextmanager
def errors_in(source: str) -> Iterator[None]:
    """Meanwhile, an error is put down to a `setting`, or to a file, whose own names it keeps."""
    try:
        yield
    except ValueError as error:
        raise ValueError(source + f": {error}") from None


def add_note(error: BaseException, note: str) -> None:
    """`error.add_note(note)`, which Python 3.10 lacks. The command prints notes after the error."""
    vars(error).setdefault("__notes__", []).append(note)
