# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs doctor` on sound installations, and on those broken as users break them."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gr
from gnuradio.otfs import _kernels
from gnuradio.otfs.common.packages import install_command, is_conda
from support.command import gr_otfs
from support.installation import Installation
from support.oracle import ROOT
from support.radio import PrivateAir


@pytest.fixture
def copy(tmp_path):
    return Installation(tmp_path)


@pytest.fixture
def private(copy):
    """A private copy that can be registered."""
    if (other := copy.imported()) and Path(gr.__file__).is_relative_to(other.parent):
        pytest.skip(f"{other} is inside GNU Radio, where nothing can take precedence over it")
    return copy


def module(folder, name, text):
    """Write a module that hides the real one, and return the PYTHONPATH for it."""
    file = folder / "modules" / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    return folder / "modules"


def is_fault(finding, cause, cure):
    return finding["status"] == "fault" and cause in finding["detail"] and cure in finding["cure"]


def test_the_tested_copy_is_sound_and_no_radio_is_looked_for():
    text = gr_otfs("doctor").stdout
    assert text.endswith("No faults found.\n")
    assert f"uses {_kernels.instruction_sets()[0]}" in text
    assert gr.version() in text
    assert f"{np.__version__} at" in text
    assert not any(line.split()[1] == "radios" for line in text.splitlines())


def test_a_private_prefix_is_named_cured_and_forgotten_again(private):
    copy, before = private, private.imported()
    folder = copy.run("gnuradio-config-info", "--userprefsdir").stdout.strip()
    settings = Path(folder, "config.conf")
    settings.parent.mkdir(parents=True, exist_ok=True)
    own = f"# mine\n[grc]\nlocal_blocks_path = {copy.home}\n[log]\nlog_level = info\n"
    settings.write_text(own)

    found = copy.doctor(status=1)
    assert is_fault(found["import"], str(copy.package), "gr_otfs doctor --register")
    assert is_fault(found["grc"], "lacks", "gr_otfs doctor --register")
    assert not copy.compiles_example()

    assert copy.doctor("--register", status=0)["grc"]["status"] == "ok"
    assert copy.imported() == copy.package
    assert copy.compiles_example()

    copy.run(copy.command, "doctor", "--unregister")
    assert copy.imported() == before
    assert settings.read_text() == own


def test_a_second_copy_is_named_and_can_take_over(private, tmp_path):
    old, new = private, Installation(tmp_path, "new")
    with (old.package / "grc/otfs_modulator.block.yml").open("a") as descriptor:
        descriptor.write("# of an older version\n")
    old.doctor("--register")
    found = new.doctor(status=1)
    assert is_fault(found["import"], f"another copy, {old.package}", "--register")
    assert is_fault(found["grc"], "another version", "--register")

    assert new.doctor("--register", status=0)["grc"]["status"] == "ok"
    assert "not registered" in old.run(old.command, "doctor", "--unregister").stdout
    assert new.imported() == new.package


def test_a_python_that_cannot_see_gnu_radio(copy, tmp_path):
    copy.run(copy.python, "-m", "venv", "--without-pip", tmp_path / "venv")
    site = next((tmp_path / "venv").glob("lib/*/site-packages"))
    for part in Path(np.__file__).parents[1].glob("numpy*"):
        (site / part.name).symlink_to(part)
    python = tmp_path / "venv/bin/python"
    if copy.run(python, "-c", "import gnuradio.gr", status=None).returncode == 0:
        pytest.skip("this GNU Radio is found from every environment")
    text = copy.run(python, copy.command, "doctor", status=1).stdout
    assert f"{python} cannot import GNU Radio" in text
    assert "-m venv --system-site-packages" in text


def test_kernels_for_another_python_and_broken_libraries(copy, tmp_path):
    kernels = next(copy.package.glob("_kernels*.so"))
    kernels.rename(kernels.with_name("_kernels.cpython-39-x86_64-linux-gnu.so"))
    assert "gr_otfs doctor" in copy.run(copy.command, "loopback", status=1).stderr

    module(tmp_path, "threadpoolctl.py", f"import os; os.kill(os.getpid(), {int(signal.SIGKILL)})")
    found = copy.doctor(status=1, PYTHONPATH=module(tmp_path, "sigmf.py", "import absent"))
    assert is_fault(found["kernels"], "cpython-39-x86_64-linux-gnu.so is for another", "build")
    assert is_fault(found["threadpoolctl"], "crashed", install_command("python3-threadpoolctl"))
    assert found["sigmf"]["status"] == "note"
    assert found["scipy"]["status"] == "ok"


def test_a_numpy_from_pip_that_hides_the_systems(copy, tmp_path):
    if not any(Path(gr.__file__).parents[2].glob("numpy-*-info")):
        pytest.skip("GNU Radio was not packaged beside its NumPy")
    path = module(tmp_path, "numpy/__init__.py", "__version__ = '9.0.0'; ndarray = generic = range")
    found = copy.doctor(status=1, PYTHONPATH=path)
    assert is_fault(found["numpy"], f"9.0.0 at {path}/numpy hides", "pip uninstall numpy")


@pytest.mark.parametrize(("version", "status"), [("3.10.5.0", "fault"), ("3.10.5.1", "ok")])
def test_a_gnu_radio_that_is_too_old(copy, tmp_path, version, status):
    module(tmp_path, "gnuradio/__init__.py", "")
    path = module(tmp_path, "gnuradio/gr/__init__.py", f"def version(): return {version!r}")
    found = copy.doctor(PYTHONPATH=path)["gnuradio"]
    assert (found["status"], "conda env create" in found["cure"]) == (status, status == "fault")


@pytest.mark.skipif(not is_conda(), reason="only conda mixes two versions of Qt")
def test_qt_sinks_that_crash(copy, tmp_path):
    aborts = "import os; from PyQt5 import QtWidgets; QtWidgets.QApplication = lambda _: os.abort()"
    path = module(tmp_path, "sitecustomize.py", aborts)
    assert is_fault(copy.doctor(status=1, PYTHONPATH=path)["qt sinks"], "crashed", "qwt=")


def test_cures_are_in_the_words_of_the_system():
    in_conda = Path(gr.__file__).parents[5].joinpath("conda-meta").is_dir()
    cure = "conda install -c conda-forge pyyaml h5py"
    expected = cure if in_conda else "sudo apt-get install python3-yaml python3-h5py"
    assert install_command("python3-yaml", "python3-h5py") == expected


def test_a_prefix_that_grc_cannot_search_is_refused(copy):
    moved = shutil.move(copy.stage, copy.stage.with_name("a:b"))
    command = moved / copy.command.relative_to(copy.stage)
    assert "without ':'" in copy.run(command, "doctor", "--register", status=2).stderr
    assert not os.listdir(copy.home)


@pytest.mark.parametrize("plugged_in", [pytest.param(True, marks=pytest.mark.uhd_bridge), False])
def test_radios_are_looked_for_when_asked(tmp_path, plugged_in):
    unplugged = {"env": os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(tmp_path)}}
    with PrivateAir(tmp_path) as air:
        device = f"type=soapy,driver=otfs_virtual,air={air.name}"
        command = ["gr_otfs", "doctor", "--json", "--find-radios", device]
        done = air.run(command, **({} if plugged_in else unplugged))
    radios = json.loads(done.stdout)["checks"][-1]
    assert (radios["name"], radios["status"]) == ("radios", "ok" if plugged_in else "fault")
    assert "otfs_virtual" in radios["detail"]
    assert done.returncode == (0 if plugged_in else 1)


def test_what_grc_and_recordings_need_is_checked(copy, tmp_path):
    no_gtk = (
        "def require_version(name, _):\n    raise ValueError(f'Namespace {name} not available')"
    )
    module(tmp_path, "gi.py", no_gtk)
    module(tmp_path, "h5py.py", "raise ImportError('no libhdf5')")
    hidden = module(tmp_path, "soundfile.py", "raise OSError('sndfile library not found')")
    module(tmp_path, "sigmf.py", "import jsonschema")
    for name in ("jsonschema", "PyQt5"):
        module(tmp_path, f"{name}.py", f'raise ImportError("No module named {name!r}")')
    found = copy.doctor(status=1, PYTHONPATH=hidden)
    assert found["sigmf"]["cure"] == install_command("python3-jsonschema")
    assert found["PyQt5"]["status"] == "note" and "qt sinks" not in found
    assert is_fault(
        found["grc editor"], "Namespace Gtk not available", install_command("gir1.2-gtk-3.0")
    )
    for name in ("soundfile", "h5py"):
        assert found[name]["status"] == "note"
        assert found[name]["cure"] == install_command(f"python3-{name}")
    rows = [row.split() for row in (ROOT / "scripts/packages.txt").read_text().splitlines()]
    installed = {name for row in rows if row[:1] == ["run"] for name in row}
    assert {"gir1.2-gtk-3.0", "python3-gi-cairo", "python3-soundfile", "python3-h5py"} <= installed
