# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph and the block that GRC is checking, neither of which it passes to an assertion."""

import inspect
import os
from collections.abc import Callable
from typing import Any


def variables() -> dict[str, Any] | None:
    """Those of the flowgraph; None outside GRC."""
    flowgraph = _caller("grc.core.FlowGraph")
    return None if flowgraph is None else flowgraph.namespace


def flowgraph_folder(flowgraph: Any = None) -> str | None:
    """Where it is saved; None if it is not."""
    path = getattr(flowgraph or _caller("grc.core.FlowGraph"), "grc_file_path", "")
    return os.path.dirname(os.path.abspath(path)) if path else None


def accepts(label: str, check: Callable[[], Any]) -> bool:
    """Whether `check` passes. GRC drops an assertion's exception, so this shows it on the block."""
    try:
        check()
    except ValueError as error:
        if (block := _caller("grc.core.blocks.block")) is not None:
            block.add_error_message(f"{label}: {error}")
        return False
    return True


def _caller(module: str) -> Any:
    """The object of that module whose method is running."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").endswith(module):
            return frame.f_locals["self"]
        frame = frame.f_back
    return None
