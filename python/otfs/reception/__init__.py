# SPDX-License-Identifier: GPL-3.0-or-later
"""The one recipe from a burst, or a frame's body, to its bits."""
