#!/usr/bin/env bash
# Prints the Python interpreter that can import GNU Radio.
for python in $(type -ap python3) /usr/bin/python3; do
    "$python" -c 'import sys, gnuradio.gr; print(sys.executable)' 2>/dev/null && exit 0
done
exit 1
