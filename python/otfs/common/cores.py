# SPDX-License-Identifier: GPL-3.0-or-later
"""How much of the computer this process may use."""

import os


def usable_cores() -> int:
    """The cores that it may run on; all of them where the system cannot restrict that."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
