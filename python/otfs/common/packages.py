# SPDX-License-Identifier: GPL-3.0-or-later
"""How to get a missing package, in the words of the system that gr-otfs runs on."""

import sys
from pathlib import Path

# Debian's name: conda-forge's, where that is not the same less "python3-".
_IN_CONDA = {
    "gir1.2-gtk-3.0": "gtk3",
    "libsoapysdr-dev": "soapysdr",
    "python3-gi-cairo": "pygobject",
    "python3-matplotlib": "matplotlib-base",
    "python3-pyqt5": "pyqt=5",
    "python3-soundfile": "pysoundfile",
    "python3-yaml": "pyyaml",
    "uhd-host": "uhd",
}


def is_conda() -> bool:
    """Whether this Python is that of a conda environment, be it active or not."""
    return Path(sys.base_prefix, "conda-meta").is_dir()


def install_command(*packages: str) -> str:
    """The command that installs these Debian packages, or their equivalents in conda."""
    if not is_conda():
        return f"sudo apt-get install {' '.join(packages)}"
    names = (_IN_CONDA.get(name, name.removeprefix("python3-")) for name in packages)
    return f"conda install -c conda-forge {' '.join(names)}"
