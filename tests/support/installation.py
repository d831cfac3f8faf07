# SPDX-License-Identifier: GPL-3.0-or-later
"""Installing the build under test as a user would, into a scratch prefix with a scratch home."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from support.oracle import ROOT


def build_folder():
    if "OTFS_BUILD_DIR" not in os.environ:
        pytest.skip("needs the CMake build: run ./test.sh or ctest")
    return Path(os.environ["OTFS_BUILD_DIR"])


class Installation:
    """A copy under `folder`, and a user for whom no variable points at any gr-otfs."""

    def __init__(self, folder, name="a prefix"):
        self.build = build_folder()
        self.home, self.stage = folder / "home", folder / name
        self.home.mkdir(exist_ok=True)
        self.python, prefix, packages = (self.build / "layout.txt").read_text().splitlines()
        self.prefix = Path(f"{self.stage}{prefix}")
        self.package = Path(f"{self.stage}{packages}", "gnuradio", "otfs")
        self.blocks = self.prefix / "share/gnuradio/grc/blocks"
        self.command = self.prefix / "bin/gr_otfs"
        # These hide the blocks and the plug-in of a gr-otfs that this computer may have.
        kept = ["GR_CONF_GRC_GLOBAL_BLOCKS_PATH", "GR_PREFIX", "SOAPY_SDR_ROOT"]
        kept += ["PATH", "LD_LIBRARY_PATH"]
        self.env = {name: os.environ[name] for name in kept if name in os.environ}
        self.env |= {"HOME": str(self.home), "LANG": "C.UTF-8"}
        self._alone = ["flock", self.build / "layout.txt"]  # parallel tests share one manifest
        self.install()

    def install(self):
        # Naming the component leaves the build's own install_manifest.txt alone.
        command = ["cmake", "--install", self.build, "--component", "Unspecified"]
        self.run(*self._alone, *command, DESTDIR=self.stage)

    def uninstall(self, status=0):
        manifest = self.build / "install_manifest_Unspecified.txt"
        script = self.build / "Uninstall.cmake"
        command = ["cmake", f"-Dmanifest={manifest}", "-P", script]
        self.run(*self._alone, *command, DESTDIR=self.stage, status=status)

    def run(self, *command, status=0, **variables):
        env = self.env | {name: str(value) for name, value in variables.items()}
        done = subprocess.run(command, capture_output=True, text=True, env=env, cwd=self.home)
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done

    def doctor(self, *arguments, status=None, **variables):
        """The findings by name."""
        done = self.run(self.command, "doctor", "--json", *arguments, status=status, **variables)
        assert "Traceback" not in done.stderr, done.stderr
        return {check["name"]: check for check in json.loads(done.stdout)["checks"]}

    def imported(self):
        """The folder of the package that GNU Radio's own Python imports, or None."""
        code = "from gnuradio import otfs; print(otfs.__path__[0])"
        done = self.run(self.python, "-c", code, status=None)
        return None if done.returncode else Path(done.stdout.strip()).resolve()

    def compiles_example(self):
        example = ROOT / "examples/modem_loopback.grc"
        return self.run("grcc", "-o", self.home, example, status=None).returncode == 0

    def files(self):
        return {path for path in self.stage.rglob("*") if path.is_symlink() or path.is_file()}
