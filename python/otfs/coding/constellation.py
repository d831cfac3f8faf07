# SPDX-License-Identifier: GPL-3.0-or-later
"""BPSK to 256-QAM as in TS 38.211 section 5.1: mapping, soft values and decisions.

Every function takes any leading batch axes. Q is the number of bits in a symbol, and an LLR is
log P(0) / P(1). Results are finite whatever comes in.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..common.arrays import as_vector
from ..common.checks import numeric_array, one_of
from ..common.scalars import plain

BITS_PER_SYMBOL: dict[str, int] = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MAX_POINTS = 4096

_KERNELS = {name: _kernels.Qam(bits) for name, bits in BITS_PER_SYMBOL.items()}


def points(name: str) -> np.ndarray:
    """Return the 2**Q points, of unit mean power, indexed by their bits with the first highest."""
    return np.array(qam_kernel(name).points(), np.complex64)


def as_points(constellation: Any) -> np.ndarray:
    """A constellation's points, from its name or from the points themselves."""
    if constellation is None:
        raise ValueError("this method needs constellation=, such as 'qpsk' or an array of points")
    if isinstance(name := plain(constellation), str):
        return points(name)
    given = as_vector("constellation", constellation, np.complex64)
    finite = np.isfinite(given).all()
    if given.ndim != 1 or not finite or not 2 <= np.unique(given).size <= given.size <= MAX_POINTS:
        raise ValueError(f"constellation must be a name, or 2 to {MAX_POINTS} finite points")
    return given.copy()


def map_bits(name: str, bits: ArrayLike) -> np.ndarray:
    """Map zeros and ones (..., n*Q) to complex64 symbols (..., n)."""
    return qam_kernel(name).map(_whole_symbols(name, "bits", unsigned_bytes("bits", bits, 1)))


def soft_bits(name: str, symbols: ArrayLike, noise_var: ArrayLike) -> np.ndarray:
    """Return the max-log LLRs (..., n*Q) of symbols (..., n).

    `noise_var` is the complex noise variance, and broadcasts to `symbols`. Where a symbol is not
    finite, or its variance is negative or not finite, the bits are erased: their LLRs are zero.
    """
    symbols = numeric_array("symbols", symbols, np.complex64)
    noise_var = numeric_array("noise_var", noise_var, np.float32)
    if noise_var.shape not in ((1,), symbols.shape, (*symbols.shape[:-1], 1)):
        try:
            noise_var = np.ascontiguousarray(np.broadcast_to(noise_var, symbols.shape))
        except ValueError:
            raise ValueError(
                f"noise_var must broadcast to the shape of symbols, {symbols.shape}, "
                f"but has shape {noise_var.shape}"
            ) from None
    return qam_kernel(name).soft_bits(symbols, noise_var)


def soft_symbols(name: str, llrs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return each symbol's mean and variance (..., n), given independent LLRs (..., n*Q)."""
    return qam_kernel(name).soft_symbols(
        _whole_symbols(name, "llrs", numeric_array("llrs", llrs, np.float32))
    )


def nearest(name: str, symbols: ArrayLike) -> np.ndarray:
    """Return the point nearest to each symbol."""
    return qam_kernel(name).nearest(numeric_array("symbols", symbols, np.complex64))


def error_power(name: str, symbols: ArrayLike) -> np.ndarray:
    """Return the mean squared distance (...) from symbols (..., n) to their nearest points."""
    return qam_kernel(name).error_power(numeric_array("symbols", symbols, np.complex64))


def unsigned_bytes(name: str, values: ArrayLike, highest: int) -> np.ndarray:
    """Return `values` as C-ordered uint8. Other types must hold whole numbers up to `highest`."""
    if isinstance(values, np.ndarray) and values.dtype == np.uint8:
        return np.ascontiguousarray(values)
    array = numeric_array(name, values, np.float64)
    if not np.all((array >= 0) & (array <= highest) & (array == np.floor(array))):
        raise ValueError(f"{name} must hold whole numbers from 0 to {highest}")
    return array.astype(np.uint8)


def qam_kernel(name: str) -> Any:
    """The compiled mapper of a constellation."""
    known = isinstance(name, str) and name in _KERNELS
    return _KERNELS[name if known else one_of("modulation", name, _KERNELS)]


def _whole_symbols(modulation: str, name: str, array: np.ndarray) -> np.ndarray:
    bits = BITS_PER_SYMBOL[one_of("modulation", modulation, _KERNELS)]
    if array.shape[-1] % bits:
        raise ValueError(
            f"the last axis of {name} must be a multiple of {bits} for {modulation}, "
            f"not {array.shape[-1]}"
        )
    return array
