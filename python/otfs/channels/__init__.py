# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel models: paths, their motion, and passing samples through them."""
