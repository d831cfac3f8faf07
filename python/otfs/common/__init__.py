"""Argument checks, names, units, text, safe writing and interruptions: no signal processing."""
