# SPDX-License-Identifier: GPL-3.0-or-later
# The signatures are in bindings/, which checks them at run time.
from typing import Any

def __getattr__(name: str) -> Any: ...
