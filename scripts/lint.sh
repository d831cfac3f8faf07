#!/usr/bin/env bash
# Checks style, types and licence lines, with the tools that ./test.sh sets up.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
build/venv/bin/ruff check .
build/venv/bin/ruff format --check .
build/venv/bin/mypy
git ls-files -z '*.cc' '*.h' | xargs -0 clang-format --dry-run --Werror
scripts/check-spdx.sh
