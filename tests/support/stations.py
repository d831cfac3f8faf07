# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs `station.py`, and opens radios, in processes on a `PrivateAir`."""

import json
import os
import subprocess
import sys

import numpy as np
from support import station
from support.radio import need_bridge

RATE = 1e6
STEP = 1 / 32767


def radio(air, options=(), **settings):
    device = air.device(**{"model": "b200", "noise_db": -300, **dict(options)})
    return {"device": device, "frequency_hz": 2.45e9, "sample_rate": RATE, **settings}


def start(air, out="rx.cf32", **plan):
    need_bridge()
    return air.python(station.__file__, json.dumps({"out": out, **plan}), stdin=subprocess.PIPE)


def finish(air, process, out="rx.cf32"):
    stdout, stderr = process.communicate(timeout=60)
    assert process.returncode == 0, stderr
    [line] = [line for line in stdout.splitlines() if line.startswith("{")]  # gr-uhd logs here too
    report = {**json.loads(line), "stderr": stderr}
    if "rx" in report:
        report["samples"] = np.fromfile(air.folder / out, np.complex64)
    return report


def run(air, **plan):
    return finish(air, start(air, **plan))


OPEN_EACH = """
import json, sys
from gnuradio.otfs.radio import usrp
results = []
for fields in json.loads(sys.argv[1]):
    settings = usrp.RadioSettings(**fields)
    try:
        results.append(vars(usrp.read_back(usrp.open_source(settings), settings)))
    except ValueError as error:
        results.append(str(error))
print(json.dumps(results))
"""


def open_each(air, settings):
    """Open each in turn, leaving it to the package to make the plug-in findable."""
    need_bridge()
    environment = {k: v for k, v in os.environ.items() if k != "SOAPY_SDR_PLUGIN_PATH"}
    done = air.run([sys.executable, "-c", OPEN_EACH, json.dumps(settings)], env=environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
