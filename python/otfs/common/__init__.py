"""Argument checks, units, text files and safe writing: nothing about signals."""
