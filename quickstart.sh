#!/usr/bin/env bash
# Installs the missing system packages, builds and installs gr-otfs, and measures OTFS against
# OFDM through the virtual radio.
#
#     ./quickstart.sh [--prefix DIR] [options of gr_otfs loopback, such as --in FILE --out FILE]
#
# The default prefix is /usr/local. In a conda environment, the packages and the module go there.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
root=$(cd "$(dirname "$0")" && pwd)
source "$root/scripts/environment.sh"

say() { printf '\n==> %s\n' "$*"; }
refuse() { echo "quickstart.sh: $*" >&2; exit 2; }

prefix=/usr/local
! otfs_uses_conda || prefix=$CONDA_PREFIX
loopback=()
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) sed -n '2,7s/^# \?//p' "$0"; exit 0 ;;
        --prefix) prefix=${2-}; [ $# = 1 ] || shift ;;
        --prefix=*) prefix=${1#*=} ;;
        *) loopback+=("$1") ;;
    esac
    shift
done
[[ $prefix && $prefix != -* ]] || refuse "--prefix needs a folder"
[[ ${loopback[0]--} = -* ]] || refuse "unexpected '${loopback[0]}': see ./quickstart.sh --help"
prefix=$(realpath -m -- "${prefix/#\~\//$HOME/}")
[[ $prefix != *[:\;#\$\"\\]* ]] || refuse "CMake and GRC cannot use a prefix with any of : ; # \$ \" \\"

existing=$prefix
until [ -e "$existing" ]; do existing=$(dirname "$existing"); done
[ -d "$existing" ] || refuse "--prefix: $existing is not a folder"
as_owner=()
if [ ! -w "$existing" ]; then
    command -v sudo >/dev/null || refuse "$prefix needs root and there is no sudo: try --prefix ~/.local"
    as_owner=(sudo)
fi

say "Checking the system packages"
"$root/scripts/system-packages.sh" run build
python=$("$root/scripts/find-python.sh") || refuse "no Python here imports gnuradio: install GNU Radio 3.10"
build=$(otfs_build_folder)/quickstart

bundle=$root/build/bundle
if ! "$root/scripts/fetch-bundle.sh" "$python" "$bundle"; then
    echo "Warning: going on without sigmf. Only SigMF recordings need it." >&2
    bundle=
fi

say "Building for $python"
export CCACHE_DIR=${CCACHE_DIR:-$root/build/ccache} # shared with test.sh
cmake -S "$root" -B "$build" -G "Unix Makefiles" -DCMAKE_INSTALL_PREFIX="$prefix" \
    -DPython_EXECUTABLE="$python" -DOTFS_BUNDLE="$bundle" \
    -DCMAKE_CXX_COMPILER_LAUNCHER="$(command -v ccache)"
cmake --build "$build" -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"

say "Installing into $prefix${as_owner[*]:+, with sudo}"
rm -f "$build/install_manifest.txt" # root's, if the last install used sudo
(umask 022 && "${as_owner[@]}" "$(command -v cmake)" --install "$build" >/dev/null)
echo "To undo: ${as_owner[*]:+sudo }make -C ${build#"$PWD"/} uninstall"

say "Making sure that Python and GRC find it"
"$prefix/bin/gr_otfs" doctor --register || echo "Warning: see the cures above." >&2

if [ ${#loopback[@]} -gt 0 ]; then
    say "Running gr_otfs loopback ${loopback[*]}"
    "$prefix/bin/gr_otfs" loopback "${loopback[@]}"
fi

say "Measuring OTFS against OFDM at 500 km/h, through the virtual radio"
report=$build/report.html
rm -f "$report"
# Status 1 with a report: a busy computer lost some frames, and the table says how many.
UHD_LOG_CONSOLE_LEVEL=warning "$prefix/bin/gr_otfs" measure both "$root/examples/measure.yaml" \
    --usrp "virtual,air=quickstart-$$" --freq 2.45G --simulate 16 --out "$report" ||
    { [ $? = 1 ] && [ -s "$report" ]; }
say "The report is in $report: open it in a browser"
