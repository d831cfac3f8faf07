# SPDX-License-Identifier: GPL-3.0-or-later
"""`python3 -m gnuradio.otfs.cli` is `gr_otfs`."""

import sys

from . import main

if __name__ == "__main__":
    sys.exit(main())
