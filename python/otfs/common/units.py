"""Numbers as radio engineers type them."""

import math
from decimal import Decimal

_PREFIXES = {"k": 3, "K": 3, "M": 6, "G": 9, "m": -3, "u": -6, "n": -9}


def quantity(text: str) -> float:
    """Read `7.68M`, `7.68e6` or `7680000`, which are all the same value."""
    digits = text.strip()
    exponent = _PREFIXES.get(digits[-1:], 0)
    try:
        value = float(Decimal(digits[:-1] if exponent else digits).scaleb(exponent))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a number such as 7680000, 7.68e6 or 7.68M")
    return value


def with_prefix(value: float, unit: str) -> str:
    """Write 7680000 and "Hz" as "7.68 MHz"."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.4g} {prefix}{unit}"
    return f"{value:.4g} {unit}"
