# Source this after ./test.sh to use the copy that it installed under build/prefix.
otfs_build=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/build
export PATH=$otfs_build/prefix/bin:$otfs_build/venv/bin:$PATH
export PYTHONPATH=$otfs_build/prefix/python
export GRC_BLOCKS_PATH=$otfs_build/prefix/share/gnuradio/grc/blocks
