# SPDX-License-Identifier: GPL-3.0-or-later
# Source this after ./test.sh to use the copy that it installed under build/prefix, and no other.
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
otfs_build=${otfs_work:-$(otfs_build_folder)}
export PATH=$otfs_build/prefix/bin:$otfs_build/venv/bin:$PATH
export PYTHONPATH=$otfs_build/prefix/python${PYTHONPATH:+:$PYTHONPATH} PYTHONNOUSERSITE=1
export GRC_BLOCKS_PATH=$otfs_build/prefix/share/gnuradio/grc/blocks
export GR_CONF_GRC_GLOBAL_BLOCKS_PATH=$otfs_build/prefix/stock-blocks GR_CONF_GRC_LOCAL_BLOCKS_PATH=
[ ! -d "$otfs_build/prefix/stock-prefix" ] || export GR_PREFIX=$otfs_build/prefix/stock-prefix
export SOAPY_SDR_ROOT=$otfs_build/venv # which has no plug-ins, so the system's are not loaded
export OTFS_BUILD_DIR=$otfs_build/test
