#!/usr/bin/env bash
# Checks style, types and licence lines, with the tools that ./test.sh sets up.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
tools=$(otfs_build_folder)/venv/bin
"$tools"/ruff check .
"$tools"/ruff format --check .
"$tools"/mypy
git ls-files -z '*.cc' '*.h' | xargs -0 clang-format --dry-run --Werror
scripts/check-spdx.sh
