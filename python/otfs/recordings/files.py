# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that make up a recording."""

import contextlib
import json
import os
from pathlib import Path

from ..common.text import read_text
from .file_meta import DETACHED, detached_header
from .sigmf import COLLECTION, DATA, META, resolve_base_name
from .sigmf_collection import metadata_files


def files_of(path: str | os.PathLike[str]) -> list[Path]:
    """Return every file that reading or writing a recording of this name touches. Never raises.

    Some of them may not exist. "-", a pipe, has none.
    """
    if path in ("", "-"):
        return []
    files = [Path(path)]
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        name = resolve_base_name(files[0])
        files.append(name)
        if name.suffix in (META, DATA):
            meta = name.with_suffix(META)
            files += [meta, name.with_suffix(DATA)]
            if meta.is_file():
                files.append(meta.parent / json.loads(read_text(meta))["global"]["core:dataset"])
        elif name.suffix == COLLECTION and name.is_file():
            files += [file for meta in metadata_files(name) for file in files_of(meta)]
        elif name.suffix == DETACHED:
            files.append(name.with_suffix(""))
        elif headers := detached_header(name):
            files.append(headers)
    return list(dict.fromkeys(files))
