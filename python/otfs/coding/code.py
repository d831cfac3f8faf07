# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's channel code: bytes to interleaved bits, and LLRs back to bytes."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import numeric_array, whole_number
from .constellation import BITS_PER_SYMBOL, qam_kernel, soft_bits, unsigned_bytes
from .ldpc import make_kernel
from .mcs import Mcs

DEFAULT_ITERATIONS = 25
MAX_ITERATIONS = 1000
MAX_SYMBOLS = 2**22


@dataclass(frozen=True)
class ChannelCode:
    """Carries `data_bytes` in `coded_bits`, with the 5G NR LDPC code unless `coded` is false.

    The methods take any leading batch axes, and may be called from several threads at once.
    An LLR is log P(0) / P(1); NaN counts as zero.
    """

    data_bytes: int
    coded_bits: int
    bits_per_symbol: int
    coded: bool = True
    _kernel: Any = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        depth = whole_number("bits_per_symbol", self.bits_per_symbol, 1, 8)
        if depth not in BITS_PER_SYMBOL.values():
            raise ValueError(f"bits_per_symbol must be 1, 2, 4, 6 or 8, not {depth}")
        bits = whole_number("coded_bits", self.coded_bits, 8, MAX_SYMBOLS * depth)
        if bits % depth:
            raise ValueError(f"coded_bits must be a multiple of {depth} bits a symbol, not {bits}")
        data_bytes = whole_number("data_bytes", self.data_bytes, 1, bits // 8)
        object.__setattr__(self, "bits_per_symbol", depth)
        object.__setattr__(self, "coded_bits", bits)
        object.__setattr__(self, "data_bytes", data_bytes)
        if self.coded:
            object.__setattr__(self, "_kernel", make_kernel(data_bytes, bits, depth))

    def __reduce__(self) -> tuple[type, tuple[int, int, int, bool]]:
        return ChannelCode, (self.data_bytes, self.coded_bits, self.bits_per_symbol, self.coded)

    @staticmethod
    def for_symbols(mcs: Mcs | str, symbols: int) -> "ChannelCode":
        """Return the code that fills `symbols` with as many whole bytes as the rate allows."""
        return _for_symbols(Mcs.parse(mcs).name, whole_number("symbols", symbols, 1, MAX_SYMBOLS))

    def encode(self, data: ArrayLike) -> np.ndarray:
        """Encode bytes (..., data_bytes) to uint8 zeros and ones (..., coded_bits)."""
        data = _with_length("data", unsigned_bytes("data", data, 255), self.data_bytes)
        if self.coded:
            return self._kernel.encode(data)
        return np.unpackbits(data, axis=-1, count=self.coded_bits)

    def decode(
        self, llrs: ArrayLike, iterations: int = DEFAULT_ITERATIONS
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decode LLRs (..., coded_bits) to bytes (..., data_bytes) and `converged` (...).

        A frame has converged if the parity checks of all its blocks hold or, without a code, if
        any data bit was received at all. That is no substitute for a CRC.
        """
        return self._decode(llrs, iterations, soft=False)[:2]

    def decode_soft(
        self, llrs: ArrayLike, iterations: int = DEFAULT_ITERATIONS
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `decode`, and also the a-posteriori LLRs (..., coded_bits) of the bits sent.

        Subtract `llrs` from them for the extrinsic LLRs.
        """
        return self._decode(llrs, iterations, soft=True)

    def decode_symbols(
        self, modulation: str, symbols: list[np.ndarray], noise_vars: list[np.ndarray]
    ) -> list[np.ndarray]:
        """The bytes of each frame, as `decode` gives them from its `soft_bits`."""
        if self.coded:
            qam = qam_kernel(modulation)
            return list(self._kernel.decode_symbols(qam, symbols, noise_vars, DEFAULT_ITERATIONS))
        frames = zip(symbols, noise_vars, strict=True)
        return [self.decode(soft_bits(modulation, *frame))[0] for frame in frames]

    def _decode(
        self, llrs: ArrayLike, iterations: int, soft: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        llrs = _with_length("llrs", numeric_array("llrs", llrs, np.float32), self.coded_bits)
        iterations = whole_number("iterations", iterations, 1, MAX_ITERATIONS)
        if self.coded:
            return self._kernel.decode(llrs, iterations, soft)
        data_llrs = llrs[..., : 8 * self.data_bytes]
        data = np.packbits(data_llrs < 0, axis=-1)
        received = np.asarray(data.any(axis=-1) | (data_llrs > 0).any(axis=-1))
        return data, received, llrs


@functools.lru_cache(maxsize=128)
def _for_symbols(name: str, symbols: int) -> ChannelCode:
    mcs = Mcs.parse(name)
    bits = symbols * mcs.bits_per_symbol
    if bits * mcs.rate < 8:
        fewest = -(-8 // (mcs.bits_per_symbol * mcs.rate))
        raise ValueError(
            f"symbols must be at least {fewest} to hold a byte of {mcs}, not {symbols}"
        )
    return ChannelCode(bits * mcs.rate // 8, bits, mcs.bits_per_symbol, coded=mcs.rate != 1)


def _with_length(name: str, array: np.ndarray, length: int) -> np.ndarray:
    if array.shape[-1] != length:
        raise ValueError(
            f"the last axis of {name} must have length {length}, not {array.shape[-1]}"
        )
    return array
