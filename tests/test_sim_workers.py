# SPDX-License-Identifier: GPL-3.0-or-later
"""Local workers are new processes: what reaches them of a user's program, and what must not."""

import json
import subprocess
import sys

import pytest

START = """
import json, os, sys, threading
from gnuradio import otfs

def scaled(received, channel, factor=1):
    with open("processes", "a") as file:
        print(os.getpid(), file=file)
    return factor * channel.solve(received, channel.noise_var)[0], None

def report(detector):
    options = {"preset": "b200", "mcs": "qpsk", "snr": 10, "frames": 150, "header": False}
    shared = otfs.simulate(**options, detector=detector, workers=2)["points"]
    others = set(open("processes").read().split()) - {str(os.getpid())}
    alone = otfs.simulate(**options, detector=detector, workers=1)["points"]
    print(json.dumps({"same": shared == alone, "others": len(others), "ber": alone[0]["ber"]}))
"""

# Its work is done by a thread, as OpenMP's is. A forked worker lacks that, and would wait for ever.
THREADED = """
import os, queue, threading
jobs = queue.Queue()
def serve():
    while True:
        job, answers = jobs.get()
        answers.put(job())
threading.Thread(target=serve, daemon=True).start()

def detect(received, channel, prior):
    with open("processes", "a") as file:
        print(os.getpid(), file=file)
    print("a part may print")
    answers = queue.Queue()
    jobs.put((lambda: channel.solve(received, channel.noise_var)[0], answers))
    return answers.get(), None
"""


def run(folder, script):
    """Run a script that has no guard for `__main__`. Its last line must be its only report."""
    (folder / "script.py").write_text(START + script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert (done.stdout + done.stderr).count('"same"') == 1
    result = json.loads(done.stdout.splitlines()[-1])
    assert result["same"]
    return result | {"log": done.stderr}


def test_a_part_whose_library_has_started_threads(tmp_path):
    (tmp_path / "my.py").write_text(THREADED)
    result = run(tmp_path, "report('my.py:detect')")
    assert result["others"] == 2 and result["ber"] < 0.1


def test_a_function_takes_along_what_the_script_has_set_in_the_users_modules(tmp_path):
    (tmp_path / "model.py").write_text("factor = 1")
    script = """
import model
model.factor = -1
report(lambda received, channel, prior: scaled(received, channel, model.factor))"""
    result = run(tmp_path, script)
    assert result["others"] == 2 and result["ber"] > 0.9 and "one core" not in result["log"]


@pytest.mark.parametrize("held", ["threading.Lock()", "Homesick()"])
def test_a_part_that_cannot_be_sent_or_rebuilt_runs_in_the_program_itself(tmp_path, held):
    script = f"""
class Homesick:
    def __reduce__(self):
        return int, ("only here",)
held = {held}
report(lambda received, channel, prior: held and scaled(received, channel))"""
    result = run(tmp_path, script)
    assert result["others"] == 0 and result["ber"] < 0.1
    assert result["log"].count("using one core") == 1 and "FILE.py:NAME" in result["log"]
