# SPDX-License-Identifier: GPL-3.0-or-later
"""The line of progress of a command that sends or receives."""

from collections.abc import Callable

from ..common.progress_line import ProgressLine


class StatusLine(ProgressLine):
    """A context manager. A terminal's line is gone afterwards; a log gets one every two seconds."""

    def __init__(self, text: Callable[[], str]) -> None:
        super().__init__(text, log_period_s=2.0, leave=False)

    def tick(self) -> None:
        """Show the text if it is time."""
        self.update(0)
