# SPDX-License-Identifier: GPL-3.0-or-later
if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux") # the air is in /dev/shm, under Linux's own kind of lock
    message(STATUS "The virtual radio is not built: it needs Linux")
    return()
endif()
pkg_check_modules(SOAPY IMPORTED_TARGET SoapySDR>=0.8)
if(NOT SOAPY_FOUND)
    message(STATUS "The virtual radio is not built: it needs libsoapysdr-dev, or conda's soapysdr")
    return()
endif()
find_package(Threads REQUIRED)

add_library(otfs-virtual-radio MODULE air.cc coupling.cc echoes.cc device.cc interpolator.cc model.cc
                                      options.cc rates.cc receiver.cc transmitter.cc)
target_link_libraries(otfs-virtual-radio PRIVATE PkgConfig::SOAPY Threads::Threads)
target_compile_options(otfs-virtual-radio PRIVATE -Wall -Wextra -fno-math-errno -fno-trapping-math
                       $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
set_target_properties(otfs-virtual-radio PROPERTIES CXX_VISIBILITY_PRESET hidden)

install(TARGETS otfs-virtual-radio DESTINATION ${OTFS_PACKAGE_DIR}/soapy)

# Every other SoapySDR program finds it by a link. A second copy would register the driver twice.
if(NOT SKBUILD)
    string(REGEX MATCH "^[0-9]+\\.[0-9]+" soapy_abi ${SOAPY_VERSION})
    set(modules SoapySDR/modules${soapy_abi})
    set(name ${CMAKE_SHARED_MODULE_PREFIX}otfs-virtual-radio${CMAKE_SHARED_MODULE_SUFFIX})
    file(RELATIVE_PATH target ${CMAKE_INSTALL_FULL_LIBDIR}/${modules}
         ${GR_PYTHON_FULL_DIR}/gnuradio/otfs/soapy/${name})
    file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/link)
    file(CREATE_LINK ${target} ${CMAKE_CURRENT_BINARY_DIR}/link/${name} SYMBOLIC)
    install(DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/link/
            DESTINATION ${CMAKE_INSTALL_LIBDIR}/${modules})
endif()
