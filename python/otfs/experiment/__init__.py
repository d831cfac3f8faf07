# SPDX-License-Identifier: GPL-3.0-or-later
"""Settings, counts, results and plots of a sweep, and the simulator that runs one."""
