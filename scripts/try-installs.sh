#!/usr/bin/env bash
# Installs the committed HEAD in each way named (default: all), uses it and removes it again.
#
#     scripts/try-debian.sh bookworm 'scripts/try-installs.sh [quickstart cmake prefix wheel git deb]'
#
# The ways cmake and deb write to /usr with sudo, so run this in a scratch system, as above.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
scripts/system-packages.sh run build test
python=$(scripts/find-python.sh)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CCACHE_DIR=${CCACHE_DIR:-$root/build/ccache} CMAKE_CXX_COMPILER_LAUNCHER=ccache
export HOME=$work/home
mkdir "$HOME"
unset PYTHONPATH GRC_BLOCKS_PATH SOAPY_SDR_PLUGIN_PATH

# Uses the installation of the given gr_otfs outside the checkout, with no search path set.
use() (
    cd "$(mktemp -d -p "$work")"
    "$1" doctor
    head -c 100000 /dev/urandom >sent
    "$1" loopback --in sent --out received
    cmp sent received
    for recording in air.wav air.mat air.sigmf-meta; do
        [[ $recording != *sigmf* || ${2-} != without-sigmf ]] || continue
        "$1" tx --in sent --iq "$recording"
        "$1" rx --iq "$recording" --out "from $recording"
        cmp sent "from $recording"
    done
    "$1" ber --snr 10 --frames 4 --out curve.png
    cp "$root/examples/modem_loopback.grc" .
    grcc modem_loopback.grc
    "$python" modem_loopback.py
    # A stock USRP block opens the virtual radio. Without a network, since UHD looks for devices.
    unshare -rn "$python" -c 'from gnuradio import uhd
uhd.usrp_source("type=soapy,driver=otfs_virtual,air=try-installs", uhd.stream_args("fc32"))'
)

# gr-otfs has its sigmf in any program, and no other program has it.
expect_private_sigmf() {
    "$python" -c 'import importlib.util
from gnuradio.otfs.recordings.dataset import library
assert not importlib.util.find_spec("sigmf"), "every program can import the bundled sigmf"
library("sigmf", "SigMF recordings")'
}

try_quickstart() {
    ./quickstart.sh --prefix "$work/quick start"
    use "$work/quick start/bin/gr_otfs"
    expect_private_sigmf
    make -C build/quickstart uninstall
}

make_all() {
    cmake -S . -B build/plain -DCMAKE_INSTALL_PREFIX="$1"
    make -C build/plain -j "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
    rm -f build/plain/install_manifest.txt
}

try_cmake() {
    make_all /usr/local
    sudo make -C build/plain install >/dev/null
    use gr_otfs without-sigmf
    sudo make -C build/plain uninstall
}

try_prefix() {
    make_all "$work/a prefix"
    make -C build/plain install >/dev/null
    "$work/a prefix/bin/gr_otfs" doctor --register
    use "$work/a prefix/bin/gr_otfs" without-sigmf
    make -C build/plain uninstall
}

with_pip() {
    "$python" -m venv --clear --system-site-packages "$work/venv"
    (cd "$work" && venv/bin/pip install "$1")
    if compgen -G "$work/venv/lib/*/site-packages/gnuradio/__init__.py"; then
        echo "The wheel has a gnuradio/__init__.py, which hides GNU Radio." >&2
        exit 1
    fi
    (cd "$work" && venv/bin/python -c 'from gnuradio import otfs; import sigmf')
    "$work/venv/bin/gr_otfs" doctor --register
    use "$work/venv/bin/gr_otfs"
    "$work/venv/bin/gr_otfs" doctor --unregister
    "$work/venv/bin/pip" uninstall -y gr-otfs
}

try_wheel() {
    "$python" -m pip wheel --no-deps --wheel-dir "$work/dist" .
    with_pip "$work"/dist/*.whl
}

try_git() { with_pip "git+file://$root"; }

try_deb() {
    rm -f dist/gr-otfs_*.deb
    scripts/build-deb.sh
    sudo apt-get install -y ./dist/gr-otfs_*.deb
    use gr_otfs
    expect_private_sigmf
    sudo apt-get remove -y gr-otfs
}

expect_none() {
    hash -r
    if command -v gr_otfs || "$python" -c 'from gnuradio import otfs' 2>/dev/null; then
        echo "A gr-otfs is installed $1." >&2
        exit 1
    fi
}

[ $# -gt 0 ] || set -- quickstart cmake prefix wheel git deb
expect_none "already: remove it first (sudo make -C build/quickstart uninstall)"
for way in "$@"; do
    printf '\n==> %s\n' "$way"
    "try_$way"
    expect_none "still, after its removal"
done
echo "These ways work: $*"
