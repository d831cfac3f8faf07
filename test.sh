#!/usr/bin/env bash
# Builds the module, installs it under build/prefix and tests that copy. Arguments go to pytest.
# In a conda environment, it works in a folder build/conda-NUMBER instead.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")"
scripts/system-packages.sh run build test
source scripts/environment.sh
work=$(otfs_build_folder)

export CCACHE_DIR=${CCACHE_DIR:-$PWD/build/ccache} # shared with quickstart.sh
[ -f "$work/test/build.ninja" ] || cmake -S . -B "$work/test" -G Ninja -DGR_PYTHON_DIR=python \
    -DCMAKE_INSTALL_PREFIX="$work/prefix" -DCMAKE_CXX_COMPILER_LAUNCHER="$(command -v ccache)"
cmake --build "$work/test" -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
exec scripts/test-build.sh "$work/test" "$work" "$@"
