#!/usr/bin/env bash
# Runs ./test.sh in a conda environment for each Python that is named, by default 3.10 and 3.11.
#
#     scripts/test-conda.sh [VERSION...] [-- pytest arguments]
#
# The environments are made from conda-forge, and kept in $OTFS_CONDA_ENVS (default: build/envs).
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
envs=$(realpath -m "${OTFS_CONDA_ENVS:-build/envs}")

versions=()
while [[ ${1-} =~ ^3\.[0-9]+$ ]]; do versions+=("$1"); shift; done
[ "${1---}" = -- ] || { sed -n '2,6s/^# \?//p' scripts/test-conda.sh >&2; exit 2; }
[ $# = 0 ] || shift
[ ${#versions[@]} -gt 0 ] || versions=(3.10 3.11)
conda=$(otfs_conda) || { echo "This needs conda, mamba or micromamba." >&2; exit 2; }

failed=()
for version in "${versions[@]}"; do
    prefix=$envs/python$version
    printf '\n==> %s\n' "$prefix"
    [ -x "$prefix/bin/python" ] || "$conda" create --yes --quiet --prefix "$prefix" \
        --override-channels --channel conda-forge "python=$version" gnuradio
    (
        # Mamba 2 and conda name this step differently.
        activation=$("$conda" shell.posix activate "$prefix" 2>/dev/null ||
            "$conda" shell activate --shell bash "$prefix") || exit
        set +u
        eval "$activation"
        exec ./test.sh "$@"
    ) || failed+=("$version")
done
[ ${#failed[@]} = 0 ] || { echo "Failed with Python ${failed[*]}" >&2; exit 1; }
echo "Passed with Python ${versions[*]}"
