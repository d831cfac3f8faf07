# SPDX-License-Identifier: GPL-3.0-or-later
"""Why frames are lost, from what the recipe measured. It watches, and never steers."""
