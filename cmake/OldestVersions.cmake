# SPDX-License-Identifier: GPL-3.0-or-later
# docs/install.md says why these are the oldest that work.
set(OTFS_OLDEST_PYTHON 3.10)
set(OTFS_OLDEST_GNURADIO 3.10.5.1)
set(OTFS_OLDEST_HIGHWAY 1.0.3)

set(OTFS_CONDA_CURE "Conda has all that gr-otfs needs, and takes no root:
  conda env create -f environment.yml && conda activate gr-otfs && ./quickstart.sh")

function(require_version name found oldest)
    if(found VERSION_LESS oldest)
        message(FATAL_ERROR "${name} ${found} is too old: gr-otfs needs ${oldest} or later. "
                            "${OTFS_CONDA_CURE}")
    endif()
endfunction()
