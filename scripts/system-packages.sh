#!/usr/bin/env bash
# Installs those packages of the named groups in packages.txt that are missing. In a conda
# environment, it installs those in environment.yml instead.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
here=$(dirname "$0")
source "$here/environment.sh"
! otfs_uses_conda || exec "$here/conda-packages.sh" "$@"

mapfile -t wanted < <(awk -v groups=" $* " \
    'NF && index(groups, " " $1 " ") { for (i = 2; i <= NF; i++) print $i }' "$here/packages.txt")

if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
    echo "This system has no apt, so no package is installed for you. If the next steps fail," \
        "use conda (docs/install.md), or install its equivalents of these Debian packages: ${wanted[*]}" >&2
    exit 0
fi

installed() { dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed; }

missing=()
for package in "${wanted[@]}"; do
    installed "$package" && continue
    # A GNU Radio from source or from conda must not get a second one beside it.
    [ "$package" = gnuradio ] && "$here/find-python.sh" >/dev/null && continue
    missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
if [ $EUID != 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "Packages are missing and there is no sudo. Run this as root, then try again:" >&2
        echo "    apt-get install --no-install-recommends ${missing[*]}" >&2
        exit 1
    fi
    apt=(sudo "${apt[@]}")
fi
echo "Installing these packages with apt-get, as root: ${missing[*]}"
"${apt[@]}" update || echo "apt-get update failed; trying with the lists at hand." >&2
"${apt[@]}" install -y --no-install-recommends "${missing[@]}" || {
    echo "apt-get failed. Conda has all these packages and takes no root: see docs/install.md." >&2
    exit 1
}
