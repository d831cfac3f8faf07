# Finds the Python that GNU Radio was built for, which need not be the first on PATH.
if(NOT Python_EXECUTABLE)
    execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/find-python.sh
                    OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
    if(failed)
        message(FATAL_ERROR "No Python here imports gnuradio. Install GNU Radio 3.10, "
                            "or name its Python with -DPython_EXECUTABLE=...")
    endif()
    set(Python_EXECUTABLE ${found} CACHE FILEPATH "GNU Radio's Python")
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
set(GR_PYTHON_DIR lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/dist-packages
    CACHE STRING "Where Python packages go, relative to the prefix")
