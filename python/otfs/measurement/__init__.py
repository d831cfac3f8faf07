# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep over real radios: what is sent, how it is counted, and the report."""
