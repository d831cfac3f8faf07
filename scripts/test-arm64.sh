#!/usr/bin/env bash
# Cross-builds the kernels for arm64 and runs their NEON tests under qemu-user, with the arm64
# Python, NumPy and GNU Radio of this Debian release. Arguments go to pytest instead of that choice.
# Run ./test.sh once before: its pure Python test tools are used.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/system-packages.sh run build test arm64
work=$PWD/build/arm64
root=$work/root libraries=$work/root/usr/lib/aarch64-linux-gnu
python=$(basename "$(realpath /usr/bin/python3)")

# The packages are only unpacked, and this system's apt learns nothing of arm64.
unpack_arm64_debian() {
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o "Dir::State=$work/apt" -o Dir::State::status=/dev/null -o "Dir::Cache=$work/apt"
        -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=1)
    mkdir -p "$work"/apt/{lists,archives}/partial "$root/usr/lib"
    ln -sfn usr/lib "$root/lib"
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends gnuradio python3-scipy \
        python3-pytest python3-hypothesis python3-threadpoolctl libpython3-dev libhwy-dev libfftw3-dev
    for package in "$work"/apt/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$root"
    done
    rm -r "$work/apt"
    touch "$root/.complete"
}
[ -e "$root/.complete" ] || unpack_arm64_debian

PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$libraries/pkgconfig \
    cmake -S . -B "$work/test" -G Ninja -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
    -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_CXX_FLAGS="-idirafter '$root/usr/include'" \
    -DCMAKE_LIBRARY_PATH="$libraries" -DPython_EXECUTABLE=/usr/bin/python3 \
    -DPython_INCLUDE_DIR="$root/usr/include/$python" -DGR_PYTHON_DIR=python \
    -DCMAKE_INSTALL_PREFIX="$work/prefix"
cmake --build "$work/test" -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
cmake --install "$work/test" >/dev/null
package=$work/prefix/python/gnuradio/otfs
mv "$package"/_kernels.*.so "$package/_kernels.so" # CMake named it after this computer's Python

mapfile -t files < <(grep -lw instruction_set tests/test_*.py)
[ $# -gt 0 ] || set -- -k NEON "${files[@]}"
exec qemu-aarch64 -L "$root" -cpu cortex-a72 -E PYTHONHOME="$root/usr" -E PYTHONNOUSERSITE=1 \
    -E OPENBLAS_NUM_THREADS=1 \
    -E LD_LIBRARY_PATH="$libraries:$libraries/blas:$libraries/lapack" \
    -E PYTHONPATH="$work/prefix/python:$root/usr/lib/python3/dist-packages:$PWD/build/venv/lib/$python/site-packages" \
    "$root/usr/bin/$python" -m pytest --timeout=1800 "$@"
