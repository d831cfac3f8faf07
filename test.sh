#!/usr/bin/env bash
# Builds the module, installs it under build/prefix and tests that copy. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")"
python=$(scripts/find-python.sh)
if ! cmp -s tests/requirements.txt build/venv/requirements.txt; then
    "$python" -m venv --system-site-packages build/venv
    "$python" -c 'import numpy; print(f"numpy=={numpy.__version__}")' >build/venv/constraints.txt
    build/venv/bin/pip install -q -c build/venv/constraints.txt -r tests/requirements.txt
    cp tests/requirements.txt build/venv/
fi
[ -f build/test/build.ninja ] || cmake -S . -B build/test -G Ninja -DGR_PYTHON_DIR=python \
    -DCMAKE_INSTALL_PREFIX="$PWD/build/prefix" -DPython_EXECUTABLE="$PWD/build/venv/bin/python"
cmake --build build/test -j "$(nproc)"
rm -rf build/prefix
cmake --install build/test >/dev/null
source scripts/test-env.sh
exec python -m pytest "$@"
