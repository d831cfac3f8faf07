# SPDX-License-Identifier: GPL-3.0-or-later
find_package(pybind11 CONFIG REQUIRED)

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${bindings})
set_target_properties(_kernels PROPERTIES UNITY_BUILD ON) # pybind11's headers are slow to compile
target_link_libraries(_kernels PRIVATE otfs-kernels)
target_include_directories(_kernels PRIVATE ${PROJECT_SOURCE_DIR}/lib) # the benchmarks' baselines
target_compile_definitions(_kernels PRIVATE OTFS_VERSION="${PROJECT_VERSION}")

# The whole tree is installed, so that no file can be forgotten.
install(TARGETS _kernels DESTINATION ${OTFS_PACKAGE_DIR})
install(DIRECTORY ./ DESTINATION ${OTFS_PACKAGE_DIR}
        FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi"
        PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)

# Packages that the system lacks go into a private folder, which common/bundled.py searches.
set(OTFS_BUNDLE "" CACHE PATH "Pure Python packages to install too (scripts/fetch-bundle.sh)")
if(OTFS_BUNDLE)
    install(DIRECTORY ${OTFS_BUNDLE}/ DESTINATION ${OTFS_PACKAGE_DIR}/bundled
            PATTERN bin EXCLUDE PATTERN __pycache__ EXCLUDE)
endif()
