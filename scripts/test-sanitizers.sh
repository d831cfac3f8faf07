#!/usr/bin/env bash
# Runs the kernels' tests under AddressSanitizer and UBSan. Arguments go to pytest instead of the
# default, which is every test file that uses the instruction_set fixture, and the whole link.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/system-packages.sh run build test
work=$PWD/build/sanitizers

cmake -S . -B "$work/test" -G Ninja -DGR_PYTHON_DIR=python -DCMAKE_INSTALL_PREFIX="$work/prefix" \
    -DCMAKE_BUILD_TYPE=Debug -DCMAKE_CXX_COMPILER=g++ -DCMAKE_CXX_FLAGS_DEBUG="-O1 -g1 \
    -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS"
cmake --build "$work/test" -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
scripts/test-build.sh "$work/test" "$work" --noconftest --version # only installs
otfs_work=$work source scripts/test-env.sh

mapfile -t files < <(grep -lw instruction_set tests/test_*.py)
[ $# -gt 0 ] || set -- "${files[@]}" tests/test_link_blocks.py

# Python is not instrumented, so the run-time library must be loaded first, and Python's own leaks
# at exit are not looked for. Only sys.stderr is captured, or a report would die with the process.
LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)" \
    ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
    exec python -m pytest --capture=sys --timeout=900 "$@"
