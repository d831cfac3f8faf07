# SPDX-License-Identifier: GPL-3.0-or-later
"""The front end and the recipe put together: for packets, own frames and soundings."""
