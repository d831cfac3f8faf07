"""What the displays share: they keep the newest input, and draw it when there is time."""

import time
from collections.abc import Callable
from typing import Any

import pmt
from PyQt5 import QtCore, QtWidgets
from threadpoolctl import ThreadpoolController

from ..blocks.base import Block
from ..blocks.messages import read_fields

_LEAST_PERIOD_S = 0.2
_SHARE_OF_TIME = 0.05  # drawing holds the GIL, which the receiver needs too


class Display(Block):
    """A mix-in for a block with a `widget`.

    The scheduler's thread only sets `newest`. Qt's thread calls `draw`.
    """

    widget: QtWidgets.QWidget
    newest: Any = None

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

    def draw(self, newest: Any) -> None:
        """Show a new input."""
        raise NotImplementedError

    def idle(self) -> None:
        """Called in place of `draw` when nothing new has come."""

    def _on_message(self, message: Any) -> None:
        try:
            self.newest = self._read(read_fields(message))
        except ValueError as error:
            self.report("bad_messages", f"ignored a message: {error}")

    def _refresh(self) -> None:
        newest, began = self.newest, time.thread_time()
        if newest is self._drawn or not self.widget.isVisible():
            self.idle()
            return
        self._drawn = newest
        try:
            # BLAS's helper threads would spin on the receiver's cores.
            with self._pools.limit(limits=1, user_api="blas"):
                self.draw(newest)
        except ValueError as error:  # PyQt would abort the process
            self.report("not_drawn", f"cannot draw: {error}")
        self.widget.repaint()
        spent = time.thread_time() - began
        self._timer.start(round(1000 * max(_LEAST_PERIOD_S, spent / _SHARE_OF_TIME)))
