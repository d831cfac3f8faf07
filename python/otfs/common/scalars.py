# SPDX-License-Identifier: GPL-3.0-or-later
"""Single values as NumPy and MATLAB files hold them."""

from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The number or text in an array of one element, as `loadmat` gives it; else `value` itself."""
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
