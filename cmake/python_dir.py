# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the folder, relative to the prefix given, where this Python's packages belong."""

import site
import sys
from pathlib import Path


def python_dir(prefix: Path) -> Path:
    """Prefer a folder that Python searches already, as Debian's does under /usr and /usr/local."""
    for name in [*site.getsitepackages(), site.getusersitepackages()]:
        folder = Path(name).resolve()
        if folder.parents[2:3] == (prefix,):  # PREFIX/lib/pythonX/*-packages
            return folder.relative_to(prefix)
    return Path("lib", "python{}.{}".format(*sys.version_info), "site-packages")


if __name__ == "__main__":
    print(python_dir(Path(sys.argv[1]).resolve()))
