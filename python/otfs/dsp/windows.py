# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive windows along time: one weight for each symbol."""

import functools
import warnings
from collections.abc import Sequence

import numpy as np

from ..common.arrays import as_vector
from ..common.checks import one_of, real_number, whole_number
from ..common.errors import bad_setting
from ..common.scalars import plain
from .grid import MAX_BINS

Window = str | Sequence[float] | np.ndarray

WINDOWS = ("rect", "tukey", "hann", "hamming", "chebyshev")
MAX_WEIGHTS = 2**24
# Default, least and greatest value of the number after the colon.
_PARAMETERS = {"tukey": (0.5, 0.0, 1.0), "chebyshev": (60.0, 20.0, 100.0)}


def window_weights(window: Window, symbols: int) -> np.ndarray:
    """The weights w[n] that a receive window gives to the symbols of a frame.

    Named windows are symmetric, have unit mean square and no zero sample.

    Args:
        window: "rect", "hann", "hamming", "tukey[:TAPERED_SHARE]" (0 to 1; 0.5 unless given) or
            "chebyshev[:SIDE_LOBE_DB]" (20 to 100; 60 unless given). Or the weights themselves,
            which are used as given.
        symbols: N, the number of weights, up to 16,777,216.

    Returns:
        float32 (symbols,).
    """
    if type(symbols) is not int or not 0 < symbols <= MAX_WEIGHTS:
        symbols = whole_number("symbols", symbols, 1, MAX_WEIGHTS)
    if isinstance(name := plain(window), str):
        return (_remembered if symbols <= MAX_BINS else _named)(name, symbols)
    weights = as_vector("window", window, np.float32)
    if weights.shape != (symbols,):
        raise bad_setting(
            "window",
            f"must be a name ({', '.join(WINDOWS)}) or {symbols} weights, one for each "
            f"symbol; not of shape {weights.shape}",
        )
    if not np.isfinite(weights).all():
        raise bad_setting("window", "must hold finite weights")
    return weights.copy()


def invertible_weights(window: Window, symbols: int) -> np.ndarray:
    """Like `window_weights`, but refuse a window that an equalizer cannot undo."""
    weights = window_weights(window, symbols)
    lost = np.flatnonzero(np.abs(weights) <= 1e-7 * np.abs(weights).max())
    if lost.size:
        raise bad_setting(
            "window",
            f"has a zero weight at symbol {lost[0]}, which destroys that symbol; "
            "use non-zero weights or a named window such as 'hann'",
        )
    return weights


def _named(text: str, symbols: int) -> np.ndarray:
    name, _, number = text.partition(":")
    name = one_of("window", name, WINDOWS)
    parameter, low, high = _PARAMETERS.get(name, (0.0, 0.0, 0.0))
    if number:
        if name not in _PARAMETERS:
            raise bad_setting("window", f"{name!r} takes no parameter, so {text!r} is not valid")
        try:
            parameter = float(number)
        except ValueError:
            raise bad_setting("window", f"{text!r} must have a number after the colon") from None
        real_number(f"the parameter of window {name!r}", parameter, low, high)
    weights = np.ones(symbols) if name == "rect" else _shape(name, parameter, symbols)
    weights = (weights / np.sqrt(np.mean(weights**2))).astype(np.float32)
    weights.flags.writeable = False
    return weights


_remembered = functools.lru_cache(maxsize=64)(_named)


def _shape(name: str, parameter: float, symbols: int) -> np.ndarray:
    from scipy.signal import windows  # slow to import, and "rect" does without

    if name == "hamming":
        return windows.hamming(symbols)
    if name == "chebyshev":
        with warnings.catch_warnings():  # SciPy's advice on shallow side lobes is for spectra
            warnings.simplefilter("ignore")
            return windows.chebwin(symbols, parameter)
    # Two samples longer, less the zeros at the ends. Hann is Tukey tapered throughout.
    return windows.tukey(symbols + 2, 1.0 if name == "hann" else parameter)[1:-1]
