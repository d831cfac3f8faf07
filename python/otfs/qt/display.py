# SPDX-License-Identifier: GPL-3.0-or-later
"""What the displays share: they keep the newest input, and draw it when there is time."""

import time
from collections.abc import Callable
from typing import Any

import pmt
from PyQt5 import QtCore, QtWidgets
from threadpoolctl import ThreadpoolController

from ..blocks.base import Block
from ..blocks.messages import read_fields

QUIET_S = 2.0  # without a frame, after which a display says that nothing is being received
_LEAST_PERIOD_S = 0.2
_SHARE_OF_TIME = 0.05  # drawing holds the GIL, which the receiver needs too


def silence_text(heard_at: float | None) -> str:
    """What to say if the last frame came at this time of `time.monotonic`; "" if it is recent."""
    if heard_at is None or (seconds := time.monotonic() - heard_at) <= QUIET_S:
        return ""
    clock = time.strftime("%H:%M:%S", time.localtime(max(0, time.time() - seconds)))
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    age = f"{hours} h {minutes} min" if hours else f"{minutes} min" if minutes else f"{rest} s"
    return f"Nothing received since {clock} ({age} ago)"


class Display(Block):
    """A mix-in for a block with a `widget`.

    The scheduler's thread only calls `take`. Qt's thread calls `draw`.
    """

    widget: QtWidgets.QWidget
    newest: Any = None
    newest_at = 0.0

    def begin_drawing(self, make_widget: Callable[[], QtWidgets.QWidget]) -> None:
        """Call once, in `__init__`."""
        if not isinstance(QtWidgets.QApplication.instance(), QtWidgets.QApplication):
            raise ValueError(
                f"{type(self).__name__} needs a QApplication to exist first: "
                "in GRC, set Generate Options to QT GUI"
            )
        self.widget, self._drawn = make_widget(), None
        self._pools = ThreadpoolController()
        self._timer = QtCore.QTimer(self.widget)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(round(1000 * _LEAST_PERIOD_S))

    def listen(self, port: str, read: Callable[[dict[str, Any]], Any]) -> None:
        """Take dictionaries on `port`. `read` gives what to draw, or raises ValueError."""
        self._read = read
        block: Any = self
        block.message_port_register_in(pmt.intern(port))
        block.set_msg_handler(pmt.intern(port), self._on_message)

    def take(self, newest: Any) -> None:
        """Keep an input, and the time at which it came."""
        self.newest_at, self.newest = time.monotonic(), newest

    def draw(self, newest: Any) -> None:
        """Show a new input."""
        raise NotImplementedError

    def show_age(self) -> None:
        """Called after `draw`, and in its place when nothing new has come."""

    def _on_message(self, message: Any) -> None:
        try:
            self.take(self._read(read_fields(message)))
        except ValueError as error:
            self.report("bad_messages", f"ignored a message: {error}")

    def _refresh(self) -> None:
        newest, began = self.newest, time.thread_time()
        if newest is self._drawn or not self.widget.isVisible():
            self.show_age()
            self._timer.start(round(1000 * _LEAST_PERIOD_S))
            return
        self._drawn = newest
        try:
            # BLAS's helper threads would spin on the receiver's cores.
            with self._pools.limit(limits=1, user_api="blas"):
                self.draw(newest)
        except ValueError as error:  # PyQt would abort the process
            self.report("not_drawn", f"cannot draw: {error}")
        self.show_age()
        self.widget.repaint()
        spent = time.thread_time() - began
        self._timer.start(round(1000 * max(_LEAST_PERIOD_S, spent / _SHARE_OF_TIME)))
