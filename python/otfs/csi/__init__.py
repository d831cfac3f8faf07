# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel state information: what estimators give and detectors use, and its solvers."""
