#!/usr/bin/env bash
# Builds the README, docs/ and the docstrings into build/docs/html. Any warning is an error.
# Run ./test.sh first: the docstrings are those of the copy that it installs.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
build=$(otfs_build_folder)
[ -d "$build/prefix/python/gnuradio/otfs" ] || { echo "Run ./test.sh first." >&2; exit 2; }
work=${build#"$PWD"/}/docs

if ! cmp -s docs/site/requirements.txt $work/venv/requirements.txt; then
    echo "Installing Sphinx from PyPI into $work/venv"
    "$(head -1 "$build/test/layout.txt")" -m venv --system-site-packages $work/venv
    $work/venv/bin/python -m pip install -q -r docs/site/requirements.txt
    cp docs/site/requirements.txt $work/venv/
fi

source scripts/test-env.sh
rm -rf $work/source $work/doctrees $work/html
$work/venv/bin/python docs/site/sources.py $work/source
$work/venv/bin/python -m sphinx --fail-on-warning --quiet --conf-dir docs/site \
    --doctree-dir $work/doctrees $work/source $work/html
echo "The site is in $work/html/index.html"
