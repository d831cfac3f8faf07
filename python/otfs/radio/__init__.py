# SPDX-License-Identifier: GPL-3.0-or-later
"""Where samples come from and go to. `base` is the interface; USRPs, Soapy and files are kinds."""
