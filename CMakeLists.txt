# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(gr-otfs VERSION 0.2.1 LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

include(GNUInstallDirs)
include(cmake/OldestVersions.cmake)
include(cmake/GnuRadioPython.cmake)
set(OTFS_PACKAGE_DIR ${GR_PYTHON_DIR}/gnuradio/otfs)
set(OTFS_BLOCKS_DIR ${CMAKE_INSTALL_DATADIR}/gnuradio/grc/blocks)
set(OTFS_EXAMPLES_DIR ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/otfs)

# This must be the first install rule. Rules then run in the order written, subdirectories too.
configure_file(cmake/RemoveOldCopy.cmake.in RemoveOldCopy.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/RemoveOldCopy.cmake)

add_subdirectory(lib)
add_subdirectory(python/otfs)
add_subdirectory(apps)

# The package keeps its own block descriptors too: `gr_otfs doctor` compares GRC's with them, and
# registers them when GRC does not search the prefix.
foreach(folder ${OTFS_BLOCKS_DIR} ${OTFS_PACKAGE_DIR}/grc)
    install(DIRECTORY grc/ DESTINATION ${folder} FILES_MATCHING PATTERN "*.yml")
endforeach()
install(DIRECTORY examples/ DESTINATION ${OTFS_EXAMPLES_DIR} FILES_MATCHING PATTERN "*.grc"
        PATTERN "*.yaml" PATTERN "*.csv" PATTERN "*.py" PATTERN "__pycache__" EXCLUDE)

configure_file(cmake/Uninstall.cmake.in Uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P Uninstall.cmake VERBATIM)

enable_testing()
add_test(NAME pytest COMMAND ${PROJECT_SOURCE_DIR}/scripts/test-build.sh ${PROJECT_BINARY_DIR}
                             ${PROJECT_BINARY_DIR}/ctest)
set_tests_properties(pytest PROPERTIES TIMEOUT 3600)

# For scripts/test-build.sh and the tests of the installation.
file(WRITE ${PROJECT_BINARY_DIR}/layout.txt
     "${Python_EXECUTABLE}\n${CMAKE_INSTALL_PREFIX}\n${GR_PYTHON_FULL_DIR}\n")
