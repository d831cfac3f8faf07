# SPDX-License-Identifier: GPL-3.0-or-later
"""The measurements behind `gr_otfs bench`. Each is made beside its baseline, in turns."""
