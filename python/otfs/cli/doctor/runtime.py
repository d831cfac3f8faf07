# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that what gr-otfs runs on works: Python, GNU Radio, the kernels, libraries and UHD."""

import importlib.machinery
import platform
import re
import shlex
import sys
from pathlib import Path

from ...common.packages import install_command, is_conda
from .probe import PACKAGE, Answer, Finding, ask
from .usrp_setup import GET_FIRMWARE

REINSTALL = "delete the build folder, then build and install gr-otfs again (./quickstart.sh)"
OLDEST_GNURADIO = (3, 10, 5, 1)

# Module: its Debian package.
REQUIRED = {
    "scipy": "python3-scipy",
    "matplotlib": "python3-matplotlib",
    "yaml": "python3-yaml",
    "threadpoolctl": "python3-threadpoolctl",
    "tqdm": "python3-tqdm",
}
# Module: what needs it, and how to get it.
OPTIONAL = {
    "PyQt5.QtCore": ("the live displays", install_command("python3-pyqt5")),
    "sigmf": (
        "SigMF recordings",
        "run ./quickstart.sh with PyPI in reach, or pip install sigmf in a virtual environment",
    ),
    "soundfile": ("WAV recordings", install_command("python3-soundfile")),
    "h5py": ("MATLAB 7.3 recordings", install_command("python3-h5py")),
    "distributed": ("sweeps on a Dask cluster", install_command("python3-distributed")),
    "cloudpickle": (
        "sweeps of Python objects on several cores",
        install_command("python3-cloudpickle"),
    ),
}
QWT_FOR_QT5 = "'qwt=6.3.0=*_0'"
GRC_PACKAGES = ("gir1.2-gtk-3.0", "python3-gi-cairo", "python3-mako")


def check_runtime(grc_python: str) -> list[Finding]:
    """Check Python, NumPy, GNU Radio and the kernels, each of which needs those before it."""
    gnuradio = ask(sys.executable, "gnuradio")
    theirs = ask(grc_python, "gnuradio") if "error" in gnuradio else gnuradio
    findings = [_python(grc_python, gnuradio, theirs), _numpy(theirs), _gnuradio(theirs)]
    return findings if "error" in gnuradio else [*findings, _kernels()]


def _python(grc_python: str, gnuradio: Answer, theirs: Answer) -> Finding:
    this = f"{platform.python_version()} at {sys.executable}"
    if "error" not in gnuradio or "error" in theirs:
        return Finding("python", "ok", this)
    return Finding(
        "python",
        "fault",
        f"{this} cannot import GNU Radio ({gnuradio['error']}), but {grc_python} can",
        f"install gr-otfs for {grc_python}; make a virtual environment with "
        f"{shlex.quote(grc_python)} -m venv --system-site-packages",
    )


def _numpy(gnuradio: Answer) -> Finding:
    """GNU Radio's binaries fit only the major version of the NumPy that was packaged with them."""
    numpy = _import("numpy")
    if "error" in numpy:
        return Finding("numpy", "fault", numpy["error"], install_command("python3-numpy"))
    detail = f"{numpy['version']} at {Path(numpy['file']).parent}"
    beside = Path(gnuradio["packages"]).glob("numpy-[0-9]*-info") if "packages" in gnuradio else []
    majors = {path.name.removeprefix("numpy-").partition(".")[0] for path in beside}
    if not majors or numpy["version"].partition(".")[0] in majors:
        return Finding("numpy", "ok", detail)
    return Finding(
        "numpy",
        "fault",
        f"{detail} hides the NumPy {min(majors)} that GNU Radio was built for",
        f"remove it: {shlex.quote(sys.executable)} -m pip uninstall numpy",
    )


def _gnuradio(gnuradio: Answer) -> Finding:
    cure = f"install GNU Radio 3.10: {install_command('gnuradio')}"
    if "error" in gnuradio:
        if "packages" in gnuradio:
            cure = "mend NumPy first, if it has a fault; else install GNU Radio again"
        return Finding("gnuradio", "fault", f"does not import: {gnuradio['error']}", cure)
    detail = f"{gnuradio['version']} in {gnuradio['packages']}"
    version = tuple(map(int, re.findall(r"\d+", gnuradio["version"])))
    if not OLDEST_GNURADIO <= version < (3, 11):
        detail += f", but gr-otfs is for 3.10, from {'.'.join(map(str, OLDEST_GNURADIO))} on"
        cure = "take one from conda: conda env create -f environment.yml, in gr-otfs's sources"
        return Finding("gnuradio", "fault", detail, cure)
    return Finding("gnuradio", "ok", detail)


def _kernels() -> Finding:
    built = sorted(file.name for file in PACKAGE.glob("_kernels*.so"))
    if not any(f"_kernels{suffix}" in built for suffix in importlib.machinery.EXTENSION_SUFFIXES):
        cause = f"{built[0]} is for another Python" if built else "the compiled module is missing"
        return Finding("kernels", "fault", f"{cause} in {PACKAGE}", REINSTALL)
    kernels = ask(sys.executable, "kernels")
    if "error" in kernels:
        cure = f"mend any other fault first; if this one stays, {REINSTALL}"
        return Finding("kernels", "fault", f"gr-otfs does not run: {kernels['error']}", cure)
    best, *others = kernels["instruction_sets"]
    detail = f"gr-otfs {kernels['version']} uses {best}"
    if best in ("SCALAR", "EMU128"):
        cure = "in a virtual machine, pass the host's CPU type through"
        return Finding("kernels", "note", f"{detail}: no vector instructions, so it is slow", cure)
    return Finding("kernels", "ok", f"{detail} (can also use {', '.join(others) or 'no other'})")


def _import(name: str) -> Answer:
    answer = ask(sys.executable, "modules", name)
    return answer.get(name, answer)


def check_libraries() -> list[Finding]:
    """Check that each library imports."""
    names = [*REQUIRED, *OPTIONAL]
    answers = ask(sys.executable, "modules", *names)
    if "error" in answers:  # one of them crashed Python
        answers = {name: _import(name) for name in names}
    return [_library(name, answers[name]) for name in names]


def _library(module: str, answer: Answer) -> Finding:
    name = module.partition(".")[0]
    if "error" not in answer:
        return Finding(name, "ok", answer["version"])
    if module in REQUIRED:
        return Finding(name, "fault", answer["error"], install_command(REQUIRED[module]))
    use, cure = OPTIONAL[module]
    if lacking := re.search(
        "No module named '(jsonschema|defusedxml)'", answer["error"]
    ):  # sigmf's
        cure = install_command(f"python3-{lacking[1]}")
    return Finding(name, "note", f"needed only for {use} ({answer['error']})", cure)


def check_editor(grc_python: str) -> Finding:
    """Check that GRC's window can load, which Debian's gnuradio package does not ensure."""
    gtk = ask(grc_python, "gtk")
    if "error" in gtk:
        detail = f"gnuradio-companion cannot start ({gtk['error']})"
        return Finding("grc editor", "fault", detail, install_command(*GRC_PACKAGES))
    return Finding("grc editor", "ok", f"GTK {gtk['version']}")


def check_qt_sinks(grc_python: str) -> list[Finding]:
    """Conda may pair GNU Radio, which is for Qt 5, with a Qwt for Qt 6."""
    if not is_conda():
        return []
    sinks = ask(grc_python, "qt_sinks")
    if "No module named 'PyQt5" in sinks.get("error", ""):  # which has a finding of its own
        return []
    if "error" in sinks:
        detail = f"flowgraphs with GNU Radio's Qt sinks cannot start ({sinks['error']})"
        return [Finding("qt sinks", "fault", detail, install_command("gnuradio", QWT_FOR_QT5))]
    return [Finding("qt sinks", "ok", f"Qt {sinks['version']}")]


def check_uhd(paths: Answer) -> list[Finding]:
    """Check gr-uhd and the virtual radio, without opening or looking for a device."""
    uhd = ask(sys.executable, "uhd")
    if "error" in uhd:
        cure = "install a GNU Radio that has gr-uhd, as Debian's and conda-forge's have"
        found = Finding("uhd", "note", f"needed only for USRPs ({uhd['error']})", cure)
    else:
        found = Finding("uhd", "ok", uhd["version"])
    return [found, _virtual_radio(bool(uhd.get("soapy_bridges")), paths)]


def _virtual_radio(has_bridge: bool, paths: Answer) -> Finding:
    name = "virtual radio"
    if sys.platform != "linux":
        return Finding(name, "note", "exists only on Linux")
    if not any((PACKAGE / "soapy").glob("*.so")):
        cure = f"{install_command('libsoapysdr-dev')}, then {REINSTALL}"
        return Finding(name, "note", "was not built", cure)
    if not soapy_finds_plugin(paths):
        cure = f"gr_otfs doctor --register, or add {PACKAGE / 'soapy'} to SOAPY_SDR_PLUGIN_PATH"
        return Finding(name, "note", "gr-otfs finds it, but stock blocks do not", cure)
    if has_bridge:
        return Finding(name, "ok", "type=soapy,driver=otfs_virtual")
    detail = "driver=otfs_virtual, for the commands and Soapy blocks; USRP blocks cannot reach it"
    if is_conda():
        return Finding(name, "ok", detail)
    return Finding(name, "note", detail, install_command("uhd-soapysdr"))


def soapy_finds_plugin(paths: Answer) -> bool:
    """Whether SoapySDR, in GRC's Python, would load this copy's virtual radio."""
    folders = [Path(file).resolve().parent for file in paths.get("soapy_plugins", [])]
    return PACKAGE / "soapy" in folders


def check_radios(arguments: str) -> Finding:
    """Run UHD's discovery."""
    answer = ask(sys.executable, "radios", arguments)
    if answer.get("radios"):
        return Finding("radios", "ok", "; ".join(answer["radios"]))
    return Finding(
        "radios",
        "fault",
        answer.get("error", f"none matches {arguments!r}" if arguments else "none found"),
        f"check power and cable. USB: {install_command('uhd-host')}, {GET_FIRMWARE}, "
        "and plug it in again. Ethernet: give this computer an address in the radio's subnet",
    )
