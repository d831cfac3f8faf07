# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets programs import the modules of earlier releases from where they were then."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = __name__.rpartition(".")[0]
# Old folder, new folder, and the modules that went from one to the other, as name or old>new.
_MOVES = (
    ("dsp", "channels", "paths profiles channel>model series systems one_tap"),
    ("dsp", "estimators", "smoother path_fit sounding>known_frame"),
    ("dsp", "detectors", "equalizer ep"),
    ("dsp", "coding", "constellation"),
    ("link", "coding", "code ldpc ldpc_tables mcs"),
    ("link", "dsp", "pulse"),
    ("link", "estimators", "refine estimation>periodic"),
    ("link", "reception", "receiver reception>bursts detect>decoder turbo search synchronize"),
    ("link", "reception", "level workers diagnose>mistakes sounding"),
    ("sim", "experiment", "counts document plot progress results schedule settings sweep trial"),
    ("sim", "experiment", "values workers"),
    ("channels", "csi", "state systems>banded joint_solver one_tap aligned"),
    ("reception", "sync", "search synchronize>preamble interference level matched earliest probes"),
    ("reception", "sync", "pilot_check"),
    ("reception", "diagnosis", "causes>rules symptoms verdict>monitor"),
    ("reception", "receivers", "receiver>packets own_frames sounding load workers liveness"),
    ("reception", "receivers", "mistakes"),
    ("detectors", "reception", "equalizer"),
    ("waveforms", "waveforms", "beside_rows>pilot_rows"),
)
_NEW_NAMES = {"sim": "experiment", "radio.recording": "recordings"} | {
    f"{old}.{name.partition('>')[0]}": f"{new}.{name.rpartition('>')[2]}"
    for old, new, names in _MOVES
    for name in names.split()
}


class _Moved(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        known = name.startswith(f"{_PACKAGE}.") and name[len(_PACKAGE) + 1 :] in _NEW_NAMES
        return ModuleSpec(name, self) if known else None

    def exec_module(self, module: ModuleType) -> None:
        new_name = _NEW_NAMES[module.__name__[len(_PACKAGE) + 1 :]]
        sys.modules[module.__name__] = importlib.import_module(f"{_PACKAGE}.{new_name}")


sys.meta_path.insert(0, _Moved())
