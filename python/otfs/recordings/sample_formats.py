# SPDX-License-Identifier: GPL-3.0-or-later
"""How complex samples are laid out as bytes. Full scale is 1."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..common.checks import one_of


@dataclass(frozen=True)
class SampleFormat:
    """I and Q in turn, each a `component`."""

    name: str
    datatype: str  # SigMF's name
    component: np.dtype

    @property
    def sample_bytes(self) -> int:
        return 2 * self.component.itemsize

    @property
    def _scale(self) -> float:
        return 2.0 ** (8 * self.component.itemsize - 1)

    def decode(self, data: bytes) -> np.ndarray:
        """Return the whole samples in `data` as a new complex64 array."""
        stored = np.frombuffer(data, self.component, len(data) // self.sample_bytes * 2)
        with np.errstate(all="ignore"):
            values = stored.astype(np.float32)
        if self.component.kind != "f":
            values *= np.float32(1 / self._scale)
        if self.component.kind == "u":
            values -= 1
        return values.view(np.complex64)

    def encode(self, samples: np.ndarray) -> tuple[bytes, int]:
        """Return complex64 `samples` as bytes, and how many of them lay beyond full scale."""
        values = samples.view(np.float32)
        if self.component.kind == "f":
            return values.astype(self.component, copy=False).tobytes(), 0
        clipped = np.count_nonzero((abs(values[0::2]) > 1) | (abs(values[1::2]) > 1))
        exact: type = np.float64 if self.component.itemsize > 2 else np.float32
        levels = np.rint(np.clip(values, -1, 1).astype(exact) * self._scale)
        levels = np.minimum(levels, self._scale - 1)
        if self.component.kind == "u":
            levels += self._scale
        return levels.astype(self.component).tobytes(), int(clipped)


class _Packed24(SampleFormat):
    """Three bytes to a component, as in WAV files."""

    @property
    def sample_bytes(self) -> int:
        return 6

    def decode(self, data: bytes) -> np.ndarray:
        octets = np.frombuffer(data, np.uint8, len(data) // 6 * 6).reshape(-1, 3)
        return FORMATS["sc32"].decode(np.pad(octets, ((0, 0), (1, 0))).tobytes())


class _Padded24(SampleFormat):
    """24 bits at the low end of 32, as SDRangel keeps them."""

    @property
    def _scale(self) -> float:
        return 2.0**23


def _all_formats() -> dict[str, SampleFormat]:
    formats = {}
    for code in ("f32", "f64", "i32", "i16", "i8", "u32", "u16", "u8"):
        size = int(code[1:]) // 8
        name = f"sc{code[1:]}" if code[0] == "i" else f"c{code}"
        datatype = f"c{code}_le" if size > 1 else f"c{code}"
        little = SampleFormat(name, datatype, np.dtype(f"<{code[0]}{size}"))
        formats[name] = little
        if size > 1:
            big = SampleFormat(f"{name}_be", f"c{code}_be", little.component.newbyteorder(">"))
            formats[big.name] = big
    return formats


FORMATS = _all_formats()
PACKED_24 = _Packed24("24-bit integers", "", np.dtype("<i4"))  # only for reading
PADDED_24 = _Padded24("24-bit integers", "", np.dtype("<i4"))
_ALIASES = {
    **FORMATS,
    **{known.datatype: known for known in FORMATS.values()},
    **dict.fromkeys(("fc32", "cfile", "complex64"), FORMATS["cf32"]),
    **dict.fromkeys(("fc64", "complex128"), FORMATS["cf64"]),
    **dict.fromkeys(("cs32", "ci32"), FORMATS["sc32"]),
    **dict.fromkeys(("cs16", "ci16"), FORMATS["sc16"]),
    **dict.fromkeys(("cs8", "ci8_le"), FORMATS["sc8"]),
    "cu8_le": FORMATS["cu8"],
}


def find_format(name: object) -> SampleFormat | None:
    """Return the format with this name, extension or SigMF datatype, if there is one."""
    return _ALIASES.get(name.lower()) if isinstance(name, str) else None


def named_format(name: str) -> SampleFormat:
    """Return the format called `name`, or refuse it."""
    return find_format(name) or FORMATS[one_of("sample_format", name, FORMATS)]


def format_of_path(path: Path) -> SampleFormat:
    """Return the format that the extension stands for; cf32, GNU Radio's own, for any other."""
    return find_format(path.suffix[1:]) or FORMATS["cf32"]
