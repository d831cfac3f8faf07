"""Thin GNU Radio blocks over `dsp` and `link`."""
