#!/usr/bin/env bash
# Usage: test-build.sh BUILD WORK [pytest arguments]
# Installs a finished CMake build into WORK/prefix, puts the test tools in WORK/venv, runs pytest.
# With no arguments, the tests that need no quiet computer run on several cores.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
build=$(realpath "$1") work=$(realpath -m "$2")
shift 2
cd "$(dirname "$0")/.."
{ read -r python; read -r prefix; read -r python_dir; } <"$build/layout.txt"
export PYTHONNOUSERSITE=1

make_venv() {
    cmp -s tests/requirements.txt "$work/venv/requirements.txt" && return
    [ -x "$work/venv/bin/pip" ] || "$python" -m venv --system-site-packages "$work/venv"
    # GNU Radio works only with the NumPy that it was built for, so pip may not replace these.
    "$python" -c 'import numpy, scipy; print(f"numpy=={numpy.__version__}\nscipy=={scipy.__version__}")' \
        >"$work/venv/constraints.txt"
    echo "Installing the test tools from PyPI into $work/venv"
    "$work/venv/bin/python" -m pip install -q -c "$work/venv/constraints.txt" -r tests/requirements.txt
    cp tests/requirements.txt "$work/venv/"
}

# Staged, since the build may be meant for any prefix. Naming the component spares the manifest
# that `make uninstall` reads.
install_copy() {
    rm -rf "$work/stage" "$work/prefix"
    DESTDIR=$work/stage cmake --install "$build" --component Unspecified >/dev/null
    mv "$work/stage$prefix" "$work/prefix"
    [ "$python_dir" = "$prefix/python" ] || ln -s "${python_dir#"$prefix"/}" "$work/prefix/python"
    rm -rf "$work/stage"
    sed -i '1c #!/usr/bin/env python3' "$work/prefix/bin/gr_otfs" # the venv's, first on PATH
    "$python" -m compileall -q "$work/prefix/python/" # the tests start it hundreds of times
}

# A gr-otfs installed beside GNU Radio would win over any search path, in Python and in GRC. So
# this `gnuradio` searches PYTHONPATH first, and GRC gets its stock blocks without those of gr-otfs.
hide_other_copies() {
    echo '__path__ = __import__("pkgutil").extend_path(__path__, __name__)' \
        >"$work/prefix/python/gnuradio/__init__.py"
    local gnuradio stand_in=$work/prefix/stock-prefix
    gnuradio=$(env -u GR_PREFIX gnuradio-config-info --prefix)
    mkdir "$work/prefix/stock-blocks"
    find "$gnuradio/share/gnuradio/grc/blocks" -name '*.yml' \
        ! -name 'otfs*' -exec ln -sf -t "$work/prefix/stock-blocks" {} +
    [ -d "$gnuradio/conda-meta" ] || return 0
    # conda-forge's GRC has no setting for its stock blocks: it looks under GNU Radio's prefix.
    mkdir -p "$stand_in/share/gnuradio/grc"
    ln -s "$gnuradio/etc" "$stand_in/etc"
    ln -s "$work/prefix/stock-blocks" "$stand_in/share/gnuradio/grc/blocks"
    # And its SoapySDR reads CONDA_PREFIX in place of SOAPY_SDR_ROOT.
    echo '__import__("os").environ.pop("CONDA_PREFIX", None)' >>"$work/prefix/python/gnuradio/__init__.py"
}

make_venv
install_copy
hide_other_copies
otfs_work=$work source scripts/test-env.sh
export OTFS_BUILD_DIR=$build
[ $# = 0 ] || exec python -m pytest "$@"
OPENBLAS_NUM_THREADS=1 python -m pytest -m "not real_time" --dist loadfile \
    -n "$(nproc)" --maxprocesses 8
exec python -m pytest -m real_time
