# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a compiled Qt example off screen, and answers each line of input with its value in JSON."""

import json
import os
import runpy
import sys
from pathlib import Path

from PyQt5 import QtCore, QtWidgets


def slide(name, value):
    """Type a value into a slider's box."""
    getattr(top, f"_{name}_win").findChild(QtWidgets.QDoubleSpinBox).setValue(value)


def choose(name, text):
    box = getattr(top, f"_{name}_combo_box")
    assert box.findText(text) >= 0
    box.setCurrentText(text)


def panel():
    return {key: label.text() for key, label in top.panel.widget.labels.items()}


def circled():
    """The map's paths as (delay in microseconds, Doppler in hertz), strongest first."""
    picture = top.channel_map.widget.picture
    return [(1e6 * path.delay_s, path.doppler_hz) for path in picture.paths] if picture else []


def percentages():
    """What the number sink shows."""
    texts = [label.text() for label in top._ber_display_win.findChildren(QtWidgets.QLabel)]
    return [float(text.strip(" %")) for text in texts if text.endswith("%")]


def answer():
    try:
        value = eval(sys.stdin.readline())
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)
    print(json.dumps(value, default=repr), file=answers, flush=True)


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    sys.argv.pop(0)
    program = Path(sys.argv[0])
    sys.path.append(str(program.parent))  # for its embedded Python blocks
    os.environ |= {"QT_QPA_PLATFORM": "offscreen", "HOME": str(program.parent)}
    os.environ["XDG_CONFIG_HOME"] = os.environ["HOME"]
    example = runpy.run_path(str(program))

    def make(**parameters):
        global top, notifier
        top = example[program.stem](**parameters)
        notifier = QtCore.QSocketNotifier(0, QtCore.QSocketNotifier.Read, top)
        notifier.activated.connect(answer)
        return top

    example["main"](make)
