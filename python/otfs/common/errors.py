# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors that the command must know even where NumPy cannot be imported."""


class PartError(ValueError):
    """A user's part has raised an exception, or broken its interface."""
