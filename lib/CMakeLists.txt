# SPDX-License-Identifier: GPL-3.0-or-later
find_package(PkgConfig REQUIRED)
pkg_check_modules(HIGHWAY IMPORTED_TARGET libhwy)
if(NOT HIGHWAY_FOUND)
    message(FATAL_ERROR "Highway is missing: install libhwy-dev. ${OTFS_CONDA_CURE}")
endif()
if(HIGHWAY_VERSION VERSION_LESS OTFS_OLDEST_HIGHWAY)
    unset(HIGHWAY_FOUND CACHE) # or a newer one would not be looked for
endif()
require_version(Highway ${HIGHWAY_VERSION} ${OTFS_OLDEST_HIGHWAY})
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
find_library(FFTW_THREADS fftw3f_threads HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_library(otfs-kernels STATIC ${sources})
target_include_directories(otfs-kernels PUBLIC ${PROJECT_SOURCE_DIR}/include PRIVATE .)
target_link_libraries(otfs-kernels PRIVATE PkgConfig::HIGHWAY ${FFTW_THREADS} PkgConfig::FFTW)
target_compile_options(otfs-kernels PRIVATE -Wall -Wextra -fno-math-errno
                       $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range -Wno-psabi>)

add_subdirectory(virtual_radio)
