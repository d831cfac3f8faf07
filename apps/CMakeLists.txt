# SPDX-License-Identifier: GPL-3.0-or-later
# The command finds its package by a relative path, so that a prefix may be moved or staged.
if(SKBUILD)
    set(interpreter python) # pip puts the environment's own here
    set(packages_from_bin "")
else()
    set(interpreter ${Python_EXECUTABLE})
    file(RELATIVE_PATH packages_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${GR_PYTHON_FULL_DIR})
endif()
configure_file(gr_otfs.in gr_otfs @ONLY)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/gr_otfs DESTINATION ${CMAKE_INSTALL_BINDIR})
