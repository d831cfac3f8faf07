#!/usr/bin/env bash
# Usage: check-install.sh PATH/TO/gr_otfs
# Uses an installed gr-otfs as its user would: outside the checkout, with no search path set.
set -euo pipefail
gr_otfs=$(realpath "$(command -v "$1")")
root=$(cd "$(dirname "$0")/.." && pwd)
python=$("$root/scripts/find-python.sh")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH GRC_BLOCKS_PATH SOAPY_SDR_PLUGIN_PATH

"$gr_otfs" doctor
head -c 100000 /dev/urandom >sent
"$gr_otfs" loopback --in sent --out received
cmp sent received
cp "$root/examples/modem_loopback.grc" .
grcc modem_loopback.grc
"$python" modem_loopback.py

# A stock USRP block opens the virtual radio. Without a network, since UHD looks for devices.
unshare -rn "$python" -c 'from gnuradio import uhd
uhd.usrp_source("type=soapy,driver=otfs_virtual,air=check-install", uhd.stream_args("fc32"))'
echo "The installation of $gr_otfs works."
