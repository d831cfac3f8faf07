# SPDX-License-Identifier: GPL-3.0-or-later
"""The example parts, and files with each fault that a user's may have."""

import re

from gnuradio import otfs
from support.oracle import ROOT

FOLDER = ROOT / "examples" / "parts"
DETECT, ESTIMATE = f"{FOLDER}/detector.py:detect", f"{FOLDER}/estimator.py:estimate"
WAVEFORM, PILOTS = f"{FOLDER}/waveform.py:Shuffled", f"{FOLDER}/pilots.py:Chirp"

_HEAD = "import sys, numpy as np\nfrom gnuradio import otfs\n"
_DETECT = "def mine(y, channel, prior):\n    "
_ESTIMATE = "def mine(samples, pilots):\n    "
_TAPS = _ESTIMATE + "return otfs.ChannelState.from_taps(pilots.waveform, "
_WAVEFORM = "class mine(otfs.Waveform):\n    def from_time(self, x): return x\n    "
_PILOTS = "class mine(otfs.Pilots):\n    def place(self):\n        "
# The kind of part, its source from line 3, the reason, and the line that is named.
FAULTS = {
    "no file": ("detector", None, "cannot read .*my.py: No such file", None),
    "no name": ("detector", "def other(): pass", "is not there: .*my.py defines other", None),
    "no function": ("detector", "mine = 3", "must be a function or a class, not int", None),
    "syntax": ("detector", "def mine(:", "raised SyntaxError", 3),
    "import": ("detector", "import no_such_module", "raised ModuleNotFoundError", 3),
    "exit on import": ("estimator", "sys.exit(0)", r"called sys.exit\(0\)", 3),
    "exception": ("detector", _DETECT + "1 / 0", "raised ZeroDivisionError", 4),
    "exit": ("detector", _DETECT + "sys.exit()", r"called sys.exit\(\)", 4),
    "arguments": ("detector", "def mine(y): pass", "takes 1 positional argument but 3", 3),
    "constructor": ("estimator", "class mine:\n    def __init__(self): {}[1]", "KeyError", 4),
    "no return": ("detector", _DETECT + "pass", r"\(mean, variance\), not NoneType", 3),
    "shape": ("detector", _DETECT + "return y.ravel(), 1", r"mean of shape \(\d+, 1, \d+\)", 3),
    "text": ("detector", _DETECT + "return y, 'low'", "numbers as its variance, not 'low'", 3),
    "ragged": ("detector", _DETECT + "return [y, 1], 1", "numbers as its mean", 3),
    "variance shape": ("detector", _DETECT + "return y, [1, 2]", "variance that broadcasts", 3),
    "nan": ("detector", _DETECT + "return y * np.nan, 1", "mean that is NaN", 3),
    "negative": ("detector", _DETECT + "return y, -1", "variance that is negative or NaN", 3),
    "misuse": ("detector", _DETECT + "channel.apply(y[0])", "cells must have shape", 4),
    "array": ("estimator", _ESTIMATE + "return samples", "ChannelState, not ndarray", 3),
    "taps shape": ("estimator", _TAPS + "[1], 1)", "taps must have the axes", 4),
    "nan taps": (
        "estimator",
        _TAPS + "np.full((len(samples), 1, 1, pilots.grid.doppler_bins, 1, 1), np.nan), 1)",
        "taps must be finite",
        4,
    ),
    "no subclass": ("waveform", "def mine(x): return x", "subclass of otfs.Waveform", 3),
    "not unitary": ("waveform", _WAVEFORM + "def to_time(s, x): return 2 * x", "power by 4", 4),
    "no inverse": ("waveform", _WAVEFORM + "def to_time(s, x): return -x", "does not undo", 4),
    "flat": ("waveform", _WAVEFORM + "def to_time(s, x): return x.ravel()", "give shape", 4),
    "waveform nan": ("waveform", _WAVEFORM + "def to_time(s, x): return x * np.nan", "NaN", 4),
    "waveform exit": ("waveform", _WAVEFORM + "def to_time(s, x): sys.exit(3)", "sys.exit", 5),
    "pilots shape": ("pilots", _PILOTS + "return [True], [1]", "two arrays of shape", 4),
    "pilots exception": ("pilots", _PILOTS + "return self.missing", "AttributeError", 5),
}


def b200(**parts):
    preset = otfs.Link.preset("b200")
    return otfs.Link(preset.grid, preset.spacing_hz, **parts)


def faulty(folder, fault):
    """Write the file. Returns the kind of part, its name, and a pattern for the message."""
    kind, source, reason, line = FAULTS[fault]
    if source is not None:
        (folder / "my.py").write_text(_HEAD + source)
    path = re.escape(f"{folder}/my.py")
    place = rf".*\({path}, line {line}\)" if line else ""
    return kind, f"{folder}/my.py:mine", f"{path}:mine.*{reason}{place}"
