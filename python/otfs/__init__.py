"""OTFS (orthogonal time frequency space) modulation for GNU Radio."""

from . import _kernels

__version__: str = _kernels.version
