# SPDX-License-Identifier: GPL-3.0-or-later
"""Running the installed command as a user would."""

import json
import subprocess
import time


def gr_otfs(*arguments, status=0, **options):
    done = subprocess.run(
        ["gr_otfs", *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def gr_otfs_json(*arguments, **options):
    return json.loads(gr_otfs(*arguments, "--json", **options).stdout)


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
