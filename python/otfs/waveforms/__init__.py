# SPDX-License-Identifier: GPL-3.0-or-later
"""Between cells and samples: one file for each waveform."""

import functools
from typing import Any

import numpy as np

from ..common.parts import Part, part
from ..dsp.grid import Grid
from .afdm import Afdm, Ocdm
from .base import Waveform
from .ofdm import Ofdm
from .otfs import Otfs
from .otsm import Otsm
from .pilot_rows import WithPilotRows

__all__ = ["Afdm", "Ocdm", "Ofdm", "Otfs", "Otsm"]

WAVEFORMS: dict[str, type[Waveform]] = {
    "otfs": Otfs,
    "ofdm": Ofdm,
    "afdm": Afdm,
    "ocdm": Ocdm,
    "otsm": Otsm,
}


def waveform_part(given: Any) -> Part:
    """Look up a name, a user's `file.py:Class`, or a subclass of `Waveform`."""
    found = part("waveform", given, WAVEFORMS)
    if not (isinstance(found.code, type) and issubclass(found.code, Waveform)):
        raise found.fault("must be a subclass of otfs.Waveform")
    return found


@functools.lru_cache(maxsize=64)
def make_waveform(chosen: Part, grid: Grid, own_rows: int = 0) -> Waveform:
    """The waveform on a grid, leaving the last `own_rows` samples of each symbol to a pilot."""
    rows = grid.data_rows - own_rows
    if rows < grid.delay_bins and (chosen.is_users or not chosen.code.keeps_rows):
        return WithPilotRows(grid, make_waveform(chosen, Grid(rows, grid.doppler_bins, 0)))
    waveform = chosen.build(grid)
    return _Checked(chosen, waveform, grid) if chosen.is_users else waveform


class _Checked(Waveform):
    """A user's waveform, which is tried once and named in any error."""

    def __init__(self, chosen: Part, inner: Waveform, grid: Grid) -> None:
        super().__init__(grid)
        self._part, self._inner = chosen, inner
        self.spread, self.keeps_rows = inner.spread, inner.keeps_rows
        if self.spread not in ("frame", "symbol", "subcarrier"):
            raise chosen.fault("must have the spread 'frame', 'symbol' or 'subcarrier'")
        shape = (2, 1, grid.doppler_bins, grid.delay_bins)
        cells = np.exp(2j * np.pi * np.random.default_rng(0).random(shape)).astype(np.complex64)
        symbols = self.to_time(cells)
        if not abs((power := np.mean(abs(symbols) ** 2)) - 1) < 1e-3:
            raise chosen.fault(f"must be unitary, but to_time multiplies the power by {power:.4g}")
        if not abs(self.from_time(symbols) - cells).max() < 1e-2:
            raise chosen.fault("must be unitary, but from_time does not undo to_time")

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        return self._call("to_time", cells)

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        return self._call("from_time", symbols)

    def _is_a(self, kind: type) -> bool:
        """A subclass of a built-in waveform that has another transform is another waveform."""
        methods = ("to_time", "to_symbols") if kind in WAVEFORMS.values() else ()
        kept = (getattr(type(self._inner), name) is getattr(kind, name) for name in methods)
        return isinstance(self._inner, kind) and all(kept)

    def _call(self, method: str, given: np.ndarray) -> np.ndarray:
        with self._part.blamed():
            result = np.array(getattr(self._inner, method)(given.copy()), np.complex64, order="C")
        if result.shape != given.shape:
            raise self._part.fault(
                f"must give shape {given.shape} from {method}, not {result.shape}"
            )
        if not np.isfinite(result).all() and (abs(given) < 1e18).all():
            raise self._part.fault(f"gave NaN or infinity from {method}")
        return result
