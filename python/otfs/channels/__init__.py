# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel models, and the channel state that estimators give and detectors use."""
