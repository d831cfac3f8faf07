#!/usr/bin/env bash
# Builds the module, installs it under build/prefix and tests that copy. Arguments go to pytest.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")"
scripts/system-packages.sh run build test

export CCACHE_DIR=${CCACHE_DIR:-$PWD/build/ccache} # shared with quickstart.sh
[ -f build/test/build.ninja ] || cmake -S . -B build/test -G Ninja -DGR_PYTHON_DIR=python \
    -DCMAKE_INSTALL_PREFIX="$PWD/build/prefix" -DCMAKE_CXX_COMPILER_LAUNCHER="$(command -v ccache)"
cmake --build build/test -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
exec scripts/test-build.sh build/test build "$@"
