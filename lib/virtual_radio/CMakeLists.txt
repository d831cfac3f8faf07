pkg_check_modules(SOAPY IMPORTED_TARGET SoapySDR>=0.8)
if(NOT SOAPY_FOUND)
    message(STATUS "The virtual radio is not built: it needs libsoapysdr-dev")
    return()
endif()
find_package(Threads REQUIRED)

add_library(otfs-virtual-radio MODULE air.cc device.cc interpolator.cc options.cc receiver.cc
                                      transmitter.cc)
target_link_libraries(otfs-virtual-radio PRIVATE PkgConfig::SOAPY Threads::Threads)
target_compile_options(otfs-virtual-radio PRIVATE -Wall -Wextra -fno-math-errno -fno-trapping-math
                       $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
set_target_properties(otfs-virtual-radio PROPERTIES CXX_VISIBILITY_PRESET hidden)

# One copy for this package's Python under any prefix, one for every other SoapySDR program.
string(REGEX MATCH "^[0-9]+\\.[0-9]+" soapy_abi ${SOAPY_VERSION})
install(TARGETS otfs-virtual-radio DESTINATION ${GR_PYTHON_DIR}/gnuradio/otfs/soapy)
install(TARGETS otfs-virtual-radio DESTINATION ${CMAKE_INSTALL_LIBDIR}/SoapySDR/modules${soapy_abi})
