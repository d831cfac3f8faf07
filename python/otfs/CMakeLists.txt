find_package(pybind11 CONFIG REQUIRED)

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${bindings})
target_link_libraries(_kernels PRIVATE otfs-kernels)
target_compile_definitions(_kernels PRIVATE OTFS_VERSION="${PROJECT_VERSION}")

# The whole tree is installed, so that no file can be forgotten.
install(TARGETS _kernels DESTINATION ${GR_PYTHON_DIR}/gnuradio/otfs)
install(DIRECTORY ./ DESTINATION ${GR_PYTHON_DIR}/gnuradio/otfs
        FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi"
        PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)
