# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph and the block that GRC is checking, neither of which it passes to an assertion."""

import inspect
import os
from collections.abc import Callable
from typing import Any


def edited_flowgraph() -> Any:
    """None outside GRC."""
    return _caller("grc.core.FlowGraph")


def variables() -> dict[str, Any] | None:
    """Those of the flowgraph; None outside GRC."""
    return getattr(edited_flowgraph(), "namespace", None)


def flowgraph_folder(flowgraph: Any = None) -> str | None:
    """Where it is saved; None if it is not."""
    path = getattr(flowgraph or edited_flowgraph(), "grc_file_path", "")
    return os.path.dirname(os.path.abspath(path)) if path else None


def edited_block() -> Any:
    """The block whose assertion, port or value is being evaluated; None outside GRC."""
    return _caller("grc.core.blocks.block")


def complain(message: str) -> None:
    """Turn the block red, with that reason."""
    if (block := edited_block()) is not None:
        block.add_error_message(message)


def warn(message: str) -> None:
    """Say something in GRC's console, once for each state of the block, and let it run."""
    from gnuradio.grc.core import Messages  # which a running flowgraph does not need

    block = edited_block()
    if vars(block).get("_otfs_warning") != message:
        vars(block)["_otfs_warning"] = message
        Messages.send_warning(f"{block.name}: {message}")


def check(label: str, call: Callable[[], Any]) -> bool:
    """An assertion: a ValueError from `call` is shown on the block, after the field's label.

    It returns True all the same, since GRC would add the assertion's source code to the message.
    """
    try:
        call()
    except ValueError as error:
        complain(f"{label}: {error}")
    return True


def require(holds: Callable[[], Any], message: str) -> bool:
    """Like `check`, for a condition. One that fails for want of another field blames nothing."""
    try:
        if holds():
            return True
    except Exception:  # a field may hold anything
        if any(not part.is_port for part, _ in edited_block().iter_error_messages()):
            return True
    complain(message)
    return True


def _caller(module: str) -> Any:
    """The object of that module whose method is running."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").endswith(module):
            return frame.f_locals["self"]
        frame = frame.f_back
    return None
