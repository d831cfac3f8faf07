# SPDX-License-Identifier: GPL-3.0-or-later
"""Asks a Python about itself from outside: `ask` runs this file there, as a script."""

import contextlib
import ctypes
import importlib
import inspect
import json
import os
import shutil
import signal
import site
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

PACKAGE = Path(__file__).resolve().parents[2]
TIME_LIMIT_S = 60

Answer = dict[str, Any]  # has the key "error" if the question could not be answered
_kept: list[Any] = []  # Qt's objects, which may crash when they are destroyed


@dataclass(frozen=True)
class Finding:
    """The result of one check. A `note` costs a feature; a `fault` stops normal use."""

    name: str
    status: Literal["ok", "note", "fault"]
    detail: str
    cure: str = ""


def grc_python() -> str:
    """Return the interpreter that runs GRC and its flowgraphs, or this one if there is no GRC."""
    if grcc := shutil.which("grcc"):
        with open(grcc, errors="replace") as script:
            words = script.readline(500).removeprefix("#!").split()
        for word in words:
            if Path(word).name.startswith("python") and (found := shutil.which(word)):
                return found
    return sys.executable


def ask(python: str, topic: str, *arguments: str, env: dict[str, str] | None = None) -> Answer:
    """Return what the function `_<topic>` below says in a new process of `python`."""
    command = [python, __file__, topic, *arguments]
    try:
        done = subprocess.run(command, capture_output=True, env=env, timeout=TIME_LIMIT_S)
    except subprocess.TimeoutExpired:
        return {"error": f"no answer in {TIME_LIMIT_S} s"}
    if done.returncode < 0:
        return {"error": f"Python crashed: {signal.strsignal(-done.returncode)}"}
    with contextlib.suppress(ValueError):
        return json.loads(done.stdout.splitlines()[-1] if done.stdout else "")
    last_words = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
    return {"error": "".join(last_words) or f"exit status {done.returncode}"}


def _failure(error: Exception) -> Answer:
    return {"error": f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]}


def _gnuradio() -> Answer:
    import gnuradio

    # Known even if the binaries do not load, as with a NumPy that they were not built for.
    folders = [Path(name).parent for name in gnuradio.__path__ if Path(name, "gr").is_dir()]
    answer = {"packages": str(folders[0])} if folders else {}
    try:
        from gnuradio import gr
    except Exception as error:
        return answer | _failure(error)
    return answer | {"version": gr.version()}


def _kernels() -> Answer:
    import gnuradio

    gnuradio.__path__.insert(0, str(PACKAGE.parent))
    from gnuradio import otfs

    grid = otfs.Grid(delay_bins=64, doppler_bins=16, guard_len=4)
    frame = [1j**index for index in range(64 * 16)]
    error = abs(otfs.demodulate(grid, otfs.modulate(grid, frame)) - frame).max()
    if not error < 1e-4:
        return {"error": f"a frame came back from the modem with an error of {error:.2g}"}
    return {"version": otfs.__version__, "instruction_sets": otfs._kernels.instruction_sets()}


def _modules(*names: str) -> Answer:
    sys.path.append(str(PACKAGE / "bundled"))
    return {name: _module(name) for name in names}


def _module(name: str) -> Answer:
    try:
        module = importlib.import_module(name)
    except Exception as error:  # a library that does not fit its NumPy may raise anything
        return _failure(error)
    version = getattr(module, "__version__", None) or getattr(module, "PYQT_VERSION_STR", "")
    return {"version": str(version), "file": module.__file__}


def _gtk() -> Answer:
    """Load what GRC's editor loads. No window is opened, so there need be no screen."""
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        os.environ.pop(name, None)
    gi = importlib.import_module("gi")
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    gi.require_foreign("cairo", "Context")
    gtk = importlib.import_module("gi.repository.Gtk")
    for name in ("gi.repository.PangoCairo", "mako.template", "yaml"):
        importlib.import_module(name)
    return {"version": f"{gtk.get_major_version()}.{gtk.get_minor_version()}"}


def _qt_sinks() -> Answer:
    """Make one of GNU Radio's own displays, off screen."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = importlib.import_module("PyQt5.QtWidgets").QApplication([])
    sink = importlib.import_module("gnuradio.qtgui").const_sink_c(16, "", 1, None)
    _kept.extend([application, sink])
    return {"version": importlib.import_module("PyQt5.QtCore").QT_VERSION_STR}


def _paths() -> Answer:
    import gnuradio
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config

    is_patched = "install_prefix" in inspect.signature(Config).parameters  # by conda-forge
    prefix = {"install_prefix": gr.prefix()} if is_patched else {}
    return {
        "gnuradio": list(gnuradio.__path__),
        "blocks": Config(gr.version(), prefs=gr.prefs(), **prefix).block_paths,
        "local_blocks": gr.prefs().get_string("grc", "local_blocks_path", ""),
        "user_site": site.getusersitepackages(),
        "soapy_plugins": _soapy_plugins(),
        "python_tag": sys.implementation.cache_tag,
    }


def _soapy_plugins() -> list[str]:
    """List the plug-ins' files, which neither loads them nor looks for a device."""
    try:  # through gr-soapy, since the system may have another SoapySDR than GNU Radio's
        binding = importlib.import_module("gnuradio.soapy.soapy_python")
        list_modules = ctypes.CDLL(binding.__file__).SoapySDR_listModules
    except (ImportError, OSError, AttributeError):
        return []
    list_modules.restype = ctypes.POINTER(ctypes.c_char_p)
    count = ctypes.c_size_t()
    names = list_modules(ctypes.byref(count))
    return [os.fsdecode(names[index]) for index in range(count.value)]


def _uhd() -> Answer:
    from gnuradio import uhd

    loaded = Path("/proc/self/maps").read_text().split() if sys.platform == "linux" else []
    folders = {Path(name).parent / "uhd" / "modules" for name in loaded if "/libuhd." in name}
    folders |= {Path(name) for name in os.environ.get("UHD_MODULE_PATH", "").split(":") if name}
    bridges = [str(file) for folder in folders for file in folder.glob("*soapySupport*")]
    return {"version": uhd.get_version_string(), "soapy_bridges": bridges}


def _radios(arguments: str) -> Answer:
    from gnuradio import uhd

    os.environ.setdefault("SOAPY_SDR_PLUGIN_PATH", str(PACKAGE / "soapy"))
    return {"radios": [found.to_string() for found in uhd.find(uhd.device_addr(arguments))]}


if __name__ == "__main__":
    sys.path = [
        name for name in sys.path if Path(name).resolve() != Path(__file__).resolve().parent
    ]
    try:
        answer = globals()[f"_{sys.argv[1]}"](*sys.argv[2:])
    except Exception as error:
        answer = _failure(error)
    print(f"\n{json.dumps(answer)}", flush=True)
    os._exit(0)  # before a library logs anything more
