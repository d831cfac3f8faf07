# SPDX-License-Identifier: GPL-3.0-or-later
"""IP over the link, between two network namespaces that have no other way to each other."""

import contextlib
import hashlib
import json
import os
import random
import re
import subprocess
import sys
import time

import pytest

SIZE = 300_000
SERVER = """
import hashlib, socket
with socket.create_server(("10.55.0.2", 5001)) as server:
    print(flush=True)
    print(hashlib.sha256(server.accept()[0].makefile("rb").read()).hexdigest())
"""
CLIENT = f"""
import random, socket
socket.create_connection(("10.55.0.2", 5001)).sendall(random.Random(1).randbytes({SIZE}))
"""


def inside(process, *command):
    return ["nsenter", "--net", f"--target={process.pid}", *command]


def run(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def start(monkeypatch):
    """Starts a process that ends with the test. Its namespace goes with it."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin:/sbin")
    try:
        run(["unshare", "--net", "ip", "tuntap", "add", "mode", "tun"])
    except (AssertionError, OSError) as error:
        pytest.skip(f"making a network namespace with a TUN device needs root: {error}")
    with contextlib.ExitStack() as stack:

        def start(command):
            process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def test_ping_and_tcp_cross_a_fading_channel(examples, start):
    near, far = (start(["unshare", "--net", "sh", "-c", "echo; exec sleep 600"]) for _ in range(2))
    for namespace in (near, far):
        namespace.stdout.readline()
    link = start(inside(near, sys.executable, examples / "ip_link.py"))
    deadline = time.monotonic() + 60
    while len(re.findall(r"otfs[01]:.*mtu 1500", run(inside(near, "ip", "link")))) < 2:
        assert link.poll() is None and time.monotonic() < deadline
        time.sleep(0.1)
    time.sleep(0.2)  # the block sets the MTU by the device's name, just after making it
    run(inside(near, "ip", "link", "set", "otfs1", "netns", str(far.pid)))
    for index, end in enumerate((near, far)):
        run(inside(end, "ip", "address", "add", f"10.55.0.{index + 1}/24", "dev", f"otfs{index}"))
        run(inside(end, "ip", "link", "set", f"otfs{index}", "up"))

    run(inside(near, "ping", "-c1", "-w30", "10.55.0.2"))
    # One at a time, so that no packet has a later one to push it through. A fade may take one.
    for size in ("56", "1472", "4000"):
        ping = inside(near, "ping", "-c1", "-W5", "-s", size, "10.55.0.2")
        assert any(subprocess.run(ping).returncode == 0 for _ in range(3))
    server = start(inside(far, sys.executable, "-c", SERVER))
    server.stdout.readline()
    run(inside(near, sys.executable, "-c", CLIENT))
    digest = hashlib.sha256(random.Random(1).randbytes(SIZE)).hexdigest()
    assert server.communicate(timeout=90)[0].strip() == digest

    link.terminate()
    report = json.loads(link.communicate(timeout=30)[0].splitlines()[-1])
    assert report["up"]["bytes"] > SIZE > report["down"]["bytes"] > 5000
    assert report["up"]["doppler_spread_hz"] > 100
