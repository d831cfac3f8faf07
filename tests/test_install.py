# SPDX-License-Identifier: GPL-3.0-or-later
"""What CMake installs and removes, and the scripts around it."""

import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio import otfs
from gnuradio.otfs.common import packages
from support.installation import Installation
from support.oracle import ROOT

PACKAGE = Path(otfs.__file__).parent


@pytest.fixture
def copy(tmp_path):
    return Installation(tmp_path)


def names(folder, pattern):
    return {path.relative_to(folder) for path in folder.rglob(pattern)}


def test_the_suite_runs_on_an_installed_copy_with_every_source_file():
    source = ROOT / "python/otfs"
    assert PACKAGE.resolve() != source
    installed = {name for name in names(PACKAGE, "*.py") if name.parts[0] != "bundled"}
    assert installed == names(source, "*.py")


def test_every_installed_module_imports():
    modules = [module.name for module in pkgutil.walk_packages(otfs.__path__, "gnuradio.otfs.")]
    assert "gnuradio.otfs.blocks.receiver" in modules
    code = "import importlib, sys; [importlib.import_module(name) for name in sys.argv[1:]]"
    subprocess.run([sys.executable, "-c", code, *modules], check=True)


def test_blocks_and_examples_go_where_gnu_radio_keeps_them(copy):
    assert names(copy.blocks, "*.yml") == names(ROOT / "grc", "*.yml")
    examples = copy.prefix / "share/gnuradio/examples/otfs"
    assert names(examples, "*.grc") == names(ROOT / "examples", "*.grc")
    assert not (copy.package.parent / "__init__.py").exists()  # it would hide GNU Radio
    assert all(path.exists() for path in copy.files())  # no broken link


def test_the_command_runs_its_own_copy_whatever_python_would_import(copy, tmp_path):
    other = tmp_path / "other/gnuradio/otfs"
    other.mkdir(parents=True)
    (other / "__init__.py").write_text("raise SystemExit('the other copy')")
    done = copy.run(copy.command, "--version", PYTHONPATH=other.parents[1])
    assert done.stdout == f"gr-otfs {otfs.__version__}\n"


def test_a_copy_beside_gnu_radio_cannot_shadow_the_tested_one(tmp_path):
    """Later on the path stands a GNU Radio with an `otfs` inside, as a .deb would leave it."""
    system = tmp_path / "gnuradio"
    (system / "otfs").mkdir(parents=True)
    (system / "otfs/__init__.py").write_text("raise SystemExit('the other copy')")
    shutil.copy(
        Path(importlib.import_module("gnuradio.gr").__path__[0]).parent / "__init__.py", system
    )
    env = os.environ | {"PYTHONPATH": f"{PACKAGE.parents[1]}:{tmp_path}"}
    code = "from gnuradio import otfs; print(otfs.__file__)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=env, text=True).strip()
        == otfs.__file__
    )


def test_installing_again_removes_what_an_older_version_left(copy):
    before = copy.files()
    theirs = copy.blocks / "otfs_my_own.block.yml"
    for file in [
        copy.package / "old.py",
        copy.package / "grc/otfs_old.block.yml",
        copy.blocks / "otfs_old.block.yml",
        theirs,
    ]:
        file.touch()
    copy.install()
    assert copy.files() == before | {theirs}


def test_uninstall_leaves_only_what_is_not_ours(copy):
    copy.run(copy.command, "--version")  # writes bytecode
    theirs = {copy.blocks / "other.block.yml", copy.prefix / "share/gnuradio/examples/otfs/my.grc"}
    for file in theirs:
        file.touch()
    copy.uninstall()
    assert copy.files() == theirs
    assert not copy.package.exists()  # even empty, it would import


def test_uninstall_leaves_no_empty_folders_of_examples(copy):
    copy.uninstall()
    assert not (copy.prefix / "share/gnuradio/examples/otfs").exists()


@pytest.mark.parametrize("prefix", ["/usr", "/usr/local"])
def test_a_system_prefix_gets_a_folder_that_python_searches(prefix):
    if not Path("/etc/debian_version").exists():
        pytest.skip("only Debian's Python is known to search both")
    command = ["/usr/bin/python3", ROOT / "cmake/python_dir.py", prefix]
    folder = Path(prefix, subprocess.check_output(command, text=True).strip())
    code = "import site; print(*site.getsitepackages())"
    assert str(folder) in subprocess.check_output([command[0], "-c", code], text=True).split()


def program(folder, name, text):
    (folder / name).write_text(f"#!/bin/sh\n{text}\n")
    (folder / name).chmod(0o755)


def script(name, *arguments, first_on_path, **variables):
    """Run it with no conda environment active, unless `variables` say so."""
    env = {key: value for key, value in os.environ.items() if not re.match("CONDA|MAMBA", key)}
    env |= {"PATH": f"{first_on_path}:{env['PATH']}"} | variables
    command = [ROOT / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=env, cwd=first_on_path)


def test_a_python_without_gnu_radio_is_passed_over(tmp_path):
    program(tmp_path, "python3", "exit 1")
    program(tmp_path, "grcc", "exit 1")
    python = script("scripts/find-python.sh", first_on_path=tmp_path).stdout.strip()
    assert not python.startswith(str(tmp_path))
    subprocess.run([python, "-c", "import gnuradio.gr"], check=True)


@pytest.fixture
def apt_log(tmp_path):
    """Stand-ins for the package tools; the packages named in the file `missing` are missing."""
    (tmp_path / "missing").touch()
    program(tmp_path, "dpkg-query", 'grep -qxF -e "$4" missing || echo installed')
    program(tmp_path, "apt-get", 'echo "$@" >>apt.log')
    program(tmp_path, "sudo", 'exec "$@"')
    return tmp_path / "apt.log"


def test_only_missing_packages_of_the_groups_are_installed(tmp_path, apt_log):
    assert script("scripts/system-packages.sh", "build", first_on_path=tmp_path).returncode == 0
    assert not apt_log.exists()
    (tmp_path / "missing").write_text("libhwy-dev\nqemu-user\n")
    done = script("scripts/system-packages.sh", "build", first_on_path=tmp_path)
    assert "libhwy-dev" in done.stdout
    assert re.search(
        r"update\n.* install -y --no-install-recommends libhwy-dev\n$", apt_log.read_text()
    )


def conda_names(specifications):
    return {re.split("[ <>=]", each)[0] for each in specifications}


ENVIRONMENT = conda_names(yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"])


@pytest.mark.parametrize(
    ("name", "has_gnuradio", "qwt_needs", "uses_conda"),
    [("lab", False, "qt-main", True), ("base", True, "qt6-main", True), ("base", False, "", False)],
)
def test_an_active_conda_environment_gets_what_it_lacks_and_apt_nothing(
    tmp_path, apt_log, name, has_gnuradio, qwt_needs, uses_conda
):
    prefix = tmp_path / "an environment"
    for folder in ("conda-meta", "bin"):
        (prefix / folder).mkdir(parents=True)
    for package in ENVIRONMENT - {"libhwy", "pyqt", "ninja"} | {"pyqt5-sip", "libhwy-extra"}:
        (prefix / f"conda-meta/{package}-1.0-h0_0.json").touch()
    (prefix / "conda-meta/gnuradio-qtgui-1.0-h0_0.json").write_text('{"depends": ["qt-main >=5"]}')
    (prefix / "conda-meta/qwt-1.0-h0_0.json").write_text(f'{{"depends": ["{qwt_needs} >=5"]}}')
    if has_gnuradio:
        (prefix / "bin/gnuradio-config-info").touch()
    (tmp_path / "missing").write_text("libhwy-dev\n")
    program(tmp_path, "my-conda", 'printf "%s\\n" "$@" >conda.log')
    active = {"CONDA_PREFIX": str(prefix), "CONDA_DEFAULT_ENV": name, "CONDA_EXE": "my-conda"}
    done = script("scripts/system-packages.sh", "run", "build", first_on_path=tmp_path, **active)
    assert done.returncode == 0, done.stderr
    assert (apt_log.exists(), (tmp_path / "conda.log").exists()) == (not uses_conda, uses_conda)
    if uses_conda:
        asked = (tmp_path / "conda.log").read_text().splitlines()
        qwt = ["qwt=6.3.0=*_0"] if qwt_needs == "qt6-main" else []
        expected = [str(prefix), "--channel", "conda-forge", "pyqt=5", *qwt, "libhwy"]
        assert asked[asked.index("--prefix") + 1 :] == expected


def test_conda_s_environment_recipe_and_cures_name_the_same_packages(monkeypatch):
    recipe = yaml.safe_load((ROOT / "conda/recipe.yaml").read_text())
    assert recipe["context"]["version"] == otfs.__version__
    run = (ROOT / "environment.yml").read_text().partition("# group: build")[0]
    needed = conda_names(yaml.safe_load(run)["dependencies"])
    assert conda_names(recipe["requirements"]["run"]) == needed
    debian = re.findall(r"^run .*", (ROOT / "scripts/packages.txt").read_text(), re.MULTILINE)
    libraries = re.findall(r"python3-(?!gi-)\S+", " ".join(debian))
    monkeypatch.setattr(packages, "is_conda", lambda: True)
    assert conda_names(packages.install_command(*libraries).split()[4:]) <= needed


def test_configuring_refuses_old_versions_and_builds_the_virtual_radio_on_linux_only(tmp_path):
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio/__init__.py").touch()
    (other_system := tmp_path / "system.cmake").write_text("set(CMAKE_SYSTEM_NAME Darwin)")

    def configure(gnuradio, highway):
        (tmp_path / "gnuradio/gr.py").write_text(f"def version(): return {gnuradio!r}")
        (tmp_path / "libhwy.pc").write_text(f"Name: libhwy\nDescription: -\nVersion: {highway}\n")
        env = os.environ | dict.fromkeys(["PYTHONPATH", "PKG_CONFIG_PATH"], str(tmp_path))
        command = [
            "cmake",
            "-S",
            ROOT,
            "-B",
            tmp_path / "build",
            f"-DCMAKE_PROJECT_INCLUDE={other_system}",
        ]
        done = subprocess.run(
            [*command, f"-DPython_EXECUTABLE={sys.executable}"],
            env=env | {"PYTHONDONTWRITEBYTECODE": "1"},
            capture_output=True,
            text=True,
        )
        return done.returncode, " ".join((done.stdout + done.stderr).split())

    for versions, cause in [
        (("v3.10.5.0-12-gabc", "1.0.3"), "GNU Radio 3.10.5.0 is too old: gr-otfs needs 3.10.5.1"),
        (("3.10.5.1", "1.0.2"), "Highway 1.0.2 is too old: gr-otfs needs 1.0.3"),
    ]:
        status, text = configure(*versions)
        assert status and cause in text and "conda env create -f environment.yml" in text
    status, text = configure("3.10.5.1", "1.0.3")
    assert status == 0 and "The virtual radio is not built: it needs Linux" in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--prefix"], "needs a folder"),
        (["--prefix", "--json"], "needs a folder"),
        (["--prefix=a:b"], "cannot use a prefix"),
        (["--prefix", "missing/below"], "is not a folder"),
        (["/opt"], "unexpected '/opt'"),
    ],
)
def test_quickstart_refuses_bad_arguments_before_it_changes_anything(
    tmp_path, apt_log, arguments, cause
):
    (tmp_path / "missing").write_text("libhwy-dev\n")
    program(tmp_path, "cmake", "exit 1")
    done = script("quickstart.sh", *arguments, first_on_path=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert not apt_log.exists()


def test_a_bundled_library_is_found_by_gr_otfs_alone(copy):
    (copy.package / "bundled").mkdir(exist_ok=True)
    (copy.package / "bundled/only_ours.py").write_text("value = 7")
    copy.run(copy.command, "doctor", "--register", status=None)
    code = """import importlib.util, sys
from gnuradio.otfs.recordings.dataset import library
assert library("only_ours", "tests").value == 7
del sys.modules["only_ours"]
assert not importlib.util.find_spec("only_ours")"""
    copy.run(copy.python, "-c", code)


def test_the_citation_names_this_version():
    assert f"\nversion: {otfs.__version__}\n" in (ROOT / "CITATION.cff").read_text()
