# SPDX-License-Identifier: GPL-3.0-or-later
"""What Debian lacks is installed inside the package, where no other program finds it."""

import importlib
import sys
from pathlib import Path
from types import ModuleType

_FOLDER = str(Path(__file__).resolve().parents[1] / "bundled")


def import_library(name: str) -> ModuleType:
    """Import the system's copy of a library, or else the one that came with gr-otfs."""
    sys.path.append(_FOLDER)
    try:
        return importlib.import_module(name)
    finally:
        sys.path.remove(_FOLDER)
