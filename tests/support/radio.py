# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs programs that use UHD where they can reach nothing but a private virtual radio."""

import functools
import json
import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import pytest
from gnuradio.otfs.cli.doctor.probe import ask
from gnuradio.otfs.radio import virtual

_UNSHARE = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]


@functools.cache
def _obstacle():
    if not virtual.is_built():
        return "the virtual radio was not built (libsoapysdr-dev is missing)"
    try:
        subprocess.run([*_UNSHARE, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return f"'{' '.join(_UNSHARE)}' is unavailable, and UHD must not reach a network"
    return None


@functools.cache
def _has_bridge():
    return bool(ask(sys.executable, "uhd").get("soapy_bridges"))


def need_bridge():
    """Skip a test in which UHD itself opens the virtual radio, if it cannot. See `uhd_bridge`."""
    if not _has_bridge():
        pytest.skip("UHD has no bridge to SoapySDR here, so it cannot open the virtual radio")


class PrivateAir:
    """A context manager: an air of its own, and processes in empty network namespaces.

    with PrivateAir(tmp_path) as air:
        receiver = air.start(["gr_otfs", "rx", "--usrp", air.device(noise_db=-40), ...])
        air.wait_for("rx_start", receiver)
        air.run(["gr_otfs", "tx", "--usrp", air.device(), ...])
        assert not air.events("underflow")
    """

    def __init__(self, folder):
        if _obstacle():
            pytest.skip(_obstacle())
        self.folder = Path(folder)
        self.name = f"test-{secrets.token_hex(6)}"
        self.log = self.folder / f"{self.name}.jsonl"
        self._processes = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            with process:
                process.kill()
        for file in self.files():
            file.unlink(missing_ok=True)

    def device(self, **options):
        """The device in short form; `virtual.device_arguments` spells it out for a stock block."""
        options = {"air": self.name, "log": self.log, **options}
        return ",".join(["virtual", *(f"{key}={value}" for key, value in options.items())])

    def start(self, command, **options):
        """Start `command` in the folder, with its output piped as text unless `options` differ."""
        defaults = {
            "cwd": self.folder,
            "env": {**os.environ, "SOAPY_SDR_PLUGIN_PATH": str(virtual.PLUGIN_FOLDER)},
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "text": True,
        }
        process = subprocess.Popen([*_UNSHARE, *map(str, command)], **{**defaults, **options})
        self._processes.append(process)
        return process

    def run(self, command, timeout=60, **options):
        """Run `command` to its end and return a CompletedProcess."""
        process = self.start(command, **options)
        stdout, stderr = process.communicate(timeout=timeout)
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    def python(self, script, *arguments, **options):
        """Start a Python script with the interpreter that runs the tests."""
        return self.start([sys.executable, script, *arguments], **options)

    def events(self, kind):
        """The logged events of one kind so far, as dicts."""
        lines = self.log.read_text().split("\n")[:-1] if self.log.exists() else []
        return [event for event in map(json.loads, lines) if event["event"] == kind]

    def wait_for(self, kind, process, count=1, timeout=60):
        """Wait until `count` events of `kind` are logged; fail if `process` ends first."""
        deadline = time.monotonic() + timeout
        while True:
            ended = process.poll() is not None
            if len(self.events(kind)) >= count:
                return
            assert not ended, f"ended before {kind}: {process.communicate()}"
            assert time.monotonic() < deadline, f"no {kind} in {timeout} s"
            time.sleep(0.01)

    def files(self):
        """The air's shared-memory file, while it exists."""
        return list(Path("/dev/shm").glob(f"otfs-air*-{self.name}"))
