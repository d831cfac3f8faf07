"""Compiling the example flowgraphs."""

import os
import subprocess
import sys

from support.oracle import ROOT

EXAMPLES = ROOT / "examples"


def compile_example(name, folder):
    """Return the command that runs the example."""
    done = subprocess.run(
        ["grcc", "-o", folder, EXAMPLES / f"{name}.grc"],
        capture_output=True,
        text=True,
        env=os.environ | {"HOME": str(folder)},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Warning" not in done.stdout, done.stdout
    return [sys.executable, str(folder / f"{name}.py")]
