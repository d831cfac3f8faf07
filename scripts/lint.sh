#!/usr/bin/env bash
# Checks style and types, with the tools that ./test.sh sets up.
set -euo pipefail
cd "$(dirname "$0")/.."
build/venv/bin/ruff check .
build/venv/bin/ruff format --check .
build/venv/bin/mypy
git ls-files -z '*.cc' '*.h' | xargs -0 clang-format --dry-run --Werror
