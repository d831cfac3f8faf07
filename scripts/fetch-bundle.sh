#!/usr/bin/env bash
# Usage: fetch-bundle.sh PYTHON FOLDER. Fetches what only PyPI has, for CMake's OTFS_BUNDLE.
# Without dependencies, which are system packages: pip must never bring a NumPy of its own.
set -euo pipefail
python=$1 folder=$2
[ ! -d "$folder/sigmf" ] || exit 0
echo "Fetching sigmf from PyPI into $folder"
"$python" -m pip install --quiet --no-deps --no-compile --retries 1 --root-user-action ignore \
    --target "$folder" 'sigmf>=1.14,<2'
