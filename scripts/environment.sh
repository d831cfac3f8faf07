# SPDX-License-Identifier: GPL-3.0-or-later
# Sourced by the other scripts, to learn which system they work for.

# Whether that is the active conda environment. Conda activates `base` in every shell, so `base`
# counts only if it holds GNU Radio, as radioconda's does.
otfs_uses_conda() {
    [ -d "${CONDA_PREFIX:-/nowhere}/conda-meta" ] &&
        [[ ${CONDA_DEFAULT_ENV-} != base || -e $CONDA_PREFIX/bin/gnuradio-config-info ]]
}

# Prints the folder to build in. What is built for one environment and its Python fits no other.
otfs_build_folder() {
    local folder
    folder=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/build
    if otfs_uses_conda; then
        folder+=/conda-$({ echo "$CONDA_PREFIX"; "$CONDA_PREFIX/bin/python" -V; } | cksum | cut -d' ' -f1)
    fi
    echo "$folder"
}

# Prints the program that manages conda environments, and fails if there is none.
otfs_conda() {
    local name
    for name in "${MAMBA_EXE-}" "${CONDA_EXE-}" mamba conda micromamba; do
        type -P "$name" && return
    done
    return 1
}
