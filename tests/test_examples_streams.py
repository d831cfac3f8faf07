# SPDX-License-Identifier: GPL-3.0-or-later
"""The examples that carry a stream of bytes."""

import random
import subprocess
import sys

import pytest

UNIT = 188
# Run in a network namespace of its own: starts the example, and prints what comes back.
VIEWER = """
import select, socket, subprocess, sys
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
film = sys.stdin.buffer.read()
camera, screen = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
screen.bind(("127.0.0.1", 5001))
screen.settimeout(30)
with subprocess.Popen([sys.executable, sys.argv[1]], stdout=sys.stderr) as link:
    try:
        while not select.select([screen], [], [], 0.1)[0]:  # until the flowgraph runs
            assert link.poll() is None
            camera.sendto(bytes(188), ("127.0.0.1", 5000))
        units = filter(any, iter(lambda: screen.recv(2000), None))
        for start in range(0, len(film), 1316):
            datagram = film[start : start + 1316]
            camera.sendto(datagram, ("127.0.0.1", 5000))
            for _ in range(len(datagram) // 188):  # nothing later pushes these through
                sys.stdout.buffer.write(next(units))
    finally:
        link.terminate()
"""


def transfer(examples, folder, data, *options):
    (folder / "photo").write_bytes(data)
    command = [sys.executable, examples / "file_transfer.py", "--source", "photo", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return (folder / "photo.received").read_bytes(), done.stdout


def test_file_transfer(examples, tmp_path):
    data = random.Random(0).randbytes(300_001)
    copy, said = transfer(examples, tmp_path, data)
    assert copy == data
    assert "300001 of 300001 bytes arrived; 0 frames were lost" in said


def test_file_transfer_says_what_a_weak_signal_lost(examples, tmp_path):
    copy, said = transfer(examples, tmp_path, bytes(884 * 10), "--snr-db=-20")
    assert copy == b""
    assert "0 of 8840 bytes arrived; 10 frames were lost" in said


def test_udp_video(examples, monkeypatch):
    monkeypatch.setenv("PATH", "/usr/sbin:/sbin", prepend=":")
    private = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*private, "ip", "link"]).returncode:
        pytest.skip("no network namespace can be made here, or there is no `ip`")
    rng = random.Random(1)
    film = b"".join(b"\x47" + rng.randbytes(UNIT - 1) for _ in range(100))
    command = [*private, sys.executable, "-c", VIEWER, examples / "udp_video.py"]
    done = subprocess.run(command, input=film, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout == film
    assert b"bytes arrived; 0 frames were lost" in done.stderr
