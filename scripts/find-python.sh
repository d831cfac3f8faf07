#!/usr/bin/env bash
# Prints the Python interpreter that can import GNU Radio: that of GRC, or else the first on PATH.
#
# SPDX-License-Identifier: GPL-3.0-or-later
grcc=$(command -v grcc) && of_grc=$(sed -n '1s/^#! *\([^ ]*python[^ ]*\).*/\1/p' "$grcc")
mapfile -t on_path < <(type -ap python3)
for python in ${of_grc:+"$of_grc"} "${on_path[@]}" /usr/bin/python3; do
    "$python" -c 'import sys, gnuradio.gr; print(sys.executable)' 2>/dev/null && exit 0
done
exit 1
