# SPDX-License-Identifier: GPL-3.0-or-later
"""Compiling the example flowgraphs, and running those that have a window."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import yaml
from support.oracle import ROOT

EXAMPLES = ROOT / "examples"


def compile_examples(folder, saved=EXAMPLES):
    """Write every example's program into `folder`."""
    done = subprocess.run(
        ["grcc", "-o", folder, *sorted(saved.glob("*.grc"))],
        capture_output=True,
        text=True,
        env=os.environ | {"HOME": str(folder)},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Warning" not in done.stdout, done.stdout


class Window:
    """A context manager: a running Qt example, in which the test evaluates expressions.

    They see the flowgraph as `top`, and the functions of window_driver.py. `start` is `Popen`, or
    a `PrivateAir`'s.
    """

    def __init__(self, program, *arguments, start=subprocess.Popen):
        driver = Path(__file__).with_name("window_driver.py")
        self._log = program.with_suffix(".log")
        with self._log.open("w") as log:
            self.process = start(
                [sys.executable, str(driver), str(program), *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        with self.process:
            try:
                if not failure:
                    self("top.close()")
                    assert self.process.wait(30) == 0, self.output()
                    assert "Traceback" not in self.output(), self.output()
            finally:
                self.process.kill()

    def __call__(self, expression):
        print(expression, file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        assert answer, self.output()
        return json.loads(answer)

    def until(self, expression, holds=bool, timeout=40):
        """Wait for a value of the expression that `holds`, and return it."""
        deadline = time.monotonic() + timeout
        while not holds(value := self(expression)):
            assert time.monotonic() < deadline, f"{expression} is still {value}\n{self.output()}"
            time.sleep(0.1)
        return value

    def output(self):
        """What the program has printed."""
        return self._log.read_text()


def play(program, air):
    """The `Window` of a radio example as it was saved, but on a private air."""
    saved = yaml.safe_load((EXAMPLES / program.name).with_suffix(".grc").read_text())
    device = next(each for each in saved["blocks"] if each["name"] == "device")
    arguments = f"{device['parameters']['value']},air={air.name}"
    return Window(program, "--device", arguments, start=air.start)
