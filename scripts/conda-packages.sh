#!/usr/bin/env bash
# Adds to the active conda environment what it lacks of the named groups in environment.yml.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
here=$(dirname "$0")
source "$here/environment.sh"

mapfile -t wanted < <(awk -v groups=" $* " '
    $1 == "#" && $2 == "group:" { is_wanted = index(groups, " " $3 " ") }
    $1 == "-" && is_wanted { print $2 }' "$here/../environment.yml")

# Each installed package has a record named NAME-VERSION-BUILD.json.
records=$CONDA_PREFIX/conda-meta
installed=$(cd "$records" && printf '%s\n' *.json | sed 's/-[^-]*-[^-]*$//')
if grep -qs '"qt6-main' "$records"/qwt-[0-9]*.json && grep -qs '"qt-main' "$records"/gnuradio-qtgui-*.json; then
    installed=$(grep -vx qwt <<<"$installed") # it is for another Qt than GNU Radio
fi
missing=()
for package in "${wanted[@]}"; do
    grep -qxF "${package%%[<>=]*}" <<<"$installed" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if ! conda=$(otfs_conda); then
    echo "Packages are missing and there is no conda on PATH. Run this, then try again:" >&2
    echo "    conda install --channel conda-forge ${missing[*]@Q}" >&2
    exit 1
fi
echo "Installing these packages into $CONDA_PREFIX: ${missing[*]}"
"$conda" install --yes --quiet --prefix "$CONDA_PREFIX" --channel conda-forge "${missing[@]}"
