"""The functions of the package `recordings`, under the names that programs already import."""

from ..recordings import create_recording, files_of, open_recording

__all__ = ["create_recording", "files_of", "open_recording"]
