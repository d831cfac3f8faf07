"""Constellations and the channel code."""
