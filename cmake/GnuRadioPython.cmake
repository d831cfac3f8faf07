# SPDX-License-Identifier: GPL-3.0-or-later
# Finds the Python that GNU Radio was built for, which need not be the first on PATH, and sets
# GR_PYTHON_DIR to the folder under the prefix where that Python looks for packages.
if(NOT Python_EXECUTABLE)
    execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/find-python.sh
                    OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
    if(failed)
        message(FATAL_ERROR "No Python here imports gnuradio. Install GNU Radio 3.10, or name its "
                            "Python with -DPython_EXECUTABLE=... ${OTFS_CONDA_CURE}")
    endif()
    set(Python_EXECUTABLE ${found} CACHE FILEPATH "GNU Radio's Python")
endif()
find_package(Python REQUIRED COMPONENTS Interpreter)
require_version(Python ${Python_VERSION} ${OTFS_OLDEST_PYTHON})
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)

# A package may be built where GNU Radio is absent, since nothing is linked to it.
execute_process(COMMAND ${Python_EXECUTABLE} -c
                        "from gnuradio import gr; print('version', gr.version())"
                OUTPUT_VARIABLE answer ERROR_QUIET)
if(answer MATCHES "version v?([0-9]+(\\.[0-9]+)+)")
    require_version("GNU Radio" ${CMAKE_MATCH_1} ${OTFS_OLDEST_GNURADIO})
endif()

# Libraries must be those of a conda environment, also when it is not active.
execute_process(COMMAND ${Python_EXECUTABLE} -c "import sys; print(sys.base_prefix)"
                OUTPUT_VARIABLE python_prefix OUTPUT_STRIP_TRAILING_WHITESPACE)
if(EXISTS "${python_prefix}/conda-meta")
    list(PREPEND CMAKE_PREFIX_PATH ${python_prefix})
    list(APPEND CMAKE_INSTALL_RPATH ${python_prefix}/lib)
endif()

# The answer is not cached, so that it follows a change of prefix.
set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go, relative to the prefix (empty: ask Python)")
if(SKBUILD)
    set(GR_PYTHON_DIR .)
    set(CMAKE_INSTALL_BINDIR ${SKBUILD_SCRIPTS_DIR})
    set(CMAKE_INSTALL_DATADIR ${SKBUILD_DATA_DIR}/share)
elseif(NOT GR_PYTHON_DIR)
    execute_process(COMMAND ${Python_EXECUTABLE} ${CMAKE_CURRENT_LIST_DIR}/python_dir.py
                            ${CMAKE_INSTALL_PREFIX}
                    OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE
                    RESULT_VARIABLE failed)
    if(failed)
        message(FATAL_ERROR "${Python_EXECUTABLE} did not run. Set -DGR_PYTHON_DIR=...")
    endif()
endif()
get_filename_component(GR_PYTHON_FULL_DIR ${GR_PYTHON_DIR} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
message(STATUS "gnuradio.otfs is for ${Python_EXECUTABLE} and goes to ${GR_PYTHON_FULL_DIR}")
