#!/usr/bin/env bash
# Builds dist/gr-otfs_VERSION_ARCH.deb for the Debian release that this runs on.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022
scripts/system-packages.sh run build deb
python=/usr/bin/python3 build=$PWD/build/deb
stage=$build/debian/gr-otfs

scripts/fetch-bundle.sh $python build/bundle
export CCACHE_DIR=${CCACHE_DIR:-$PWD/build/ccache}
cmake -S . -B "$build" -DCMAKE_INSTALL_PREFIX=/usr -DPython_EXECUTABLE=$python \
    -DOTFS_BUNDLE="$PWD/build/bundle" -DCMAKE_CXX_COMPILER_LAUNCHER=ccache
cmake --build "$build" -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
rm -rf "$build/debian"
DESTDIR=$stage cmake --install "$build" --strip >/dev/null
install -D -m 644 LICENSE "$stage/usr/share/doc/gr-otfs/copyright"

version=$(sed -n 's/^CMAKE_PROJECT_VERSION:STATIC=//p' "$build/CMakeCache.txt")
minor=$($python -c 'import sys; print(sys.version_info.minor)')
packages=$(awk '$1 == "run" { for (i = 2; i <= NF; i++) printf ", %s", $i }' scripts/packages.txt)
mkdir "$stage/DEBIAN"
touch "$build/debian/control" # dpkg-shlibdeps wants one
libraries=$(cd "$build" && find "$stage" -type f -name '*.so' -exec dpkg-shlibdeps -O {} +)

cat >"$stage/DEBIAN/control" <<END
Package: gr-otfs
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: ${DEBFULLNAME:-gr-otfs maintainers}${DEBEMAIL:+ <$DEBEMAIL>}
Section: comm
Priority: optional
Installed-Size: $(du -sk "$stage" | cut -f1)
Depends: python3 (>= 3.$minor~), python3 (<< 3.$((minor + 1)))$packages, ${libraries#*=}
Suggests: python3-distributed
Description: OTFS modulation for GNU Radio
 Blocks, a Python library and the gr_otfs command for orthogonal time frequency
 space modulation.
END
printf '#!/bin/sh\nset -e\npy3compile -p gr-otfs\n' | install /dev/stdin "$stage/DEBIAN/postinst"
printf '#!/bin/sh\nset -e\npy3clean -p gr-otfs\n' | install /dev/stdin "$stage/DEBIAN/prerm"
mkdir -p dist
dpkg-deb --root-owner-group --build "$stage" dist
