#!/usr/bin/env bash
# Usage: fetch-bundle.sh PYTHON FOLDER. Fetches what only PyPI has, for CMake's OTFS_BUNDLE.
# Without dependencies, which are system packages: pip must never bring a NumPy of its own.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
python=$1 folder=$2 pins=$(dirname "$0")/bundle.txt
! cmp -s "$pins" "$folder/bundle.txt" || exit 0
echo "Fetching sigmf from PyPI into $folder"
rm -rf "$folder"/sigmf-*.dist-info # of another version; --upgrade replaces the rest
"$python" -m pip install --quiet --no-deps --no-compile --retries 1 --root-user-action ignore \
    --only-binary :all: --require-hashes --upgrade --target "$folder" -r "$pins"
cp "$pins" "$folder/bundle.txt"
