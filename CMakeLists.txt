# Nothing is compiled here: `make install` copies the Python packages, the GRC blocks and the examples.
cmake_minimum_required(VERSION 3.16)
project(gr-mimoblind NONE)

# The first python3 on PATH may not be GNU Radio's.
set(PYTHON_EXECUTABLE "" CACHE FILEPATH "An interpreter that imports GNU Radio; found if empty")
foreach(candidate ${PYTHON_EXECUTABLE} python3 /usr/bin/python3)
    execute_process(
        COMMAND ${candidate} -c "import sys, gnuradio.gr; print(sys.executable)"
        RESULT_VARIABLE failed OUTPUT_VARIABLE PYTHON OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(NOT failed)
        break()
    endif()
endforeach()
if(failed)
    message(FATAL_ERROR "No Python imports GNU Radio. Install GNU Radio 3.10, or set PYTHON_EXECUTABLE.")
endif()

set(GR_PYTHON_DIR "" CACHE PATH "Folder for the Python packages; found if empty")
set(MIMOBLIND_PYTHON_DIR "${GR_PYTHON_DIR}")
if(NOT GR_PYTHON_DIR)
    execute_process(
        COMMAND ${PYTHON} -c "import site, sys
library = f'{sys.argv[1]}/lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages'
searched = [folder for folder in site.getsitepackages() if folder.startswith(f'{sys.argv[1]}/lib')]
print([*searched, library][0])" ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE MIMOBLIND_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
get_filename_component(MIMOBLIND_PYTHON_DIR "${MIMOBLIND_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")

foreach(library numpy scipy numba matplotlib zmq nacl rich threadpoolctl)
    execute_process(COMMAND ${PYTHON} -c "import ${library}" RESULT_VARIABLE missing OUTPUT_QUIET ERROR_QUIET)
    if(missing)
        message(WARNING "${PYTHON} lacks ${library}. Install it: apt install python3-${library}")
    endif()
endforeach()

# Debian and Ubuntu do not package sigmf, so it goes beside our packages, without touching NumPy.
option(INSTALL_SIGMF "Fetch the sigmf library with pip while installing, if it is missing" ON)
execute_process(COMMAND ${PYTHON} -c "import sigmf" RESULT_VARIABLE missing OUTPUT_QUIET ERROR_QUIET)
if(missing AND INSTALL_SIGMF)
    # It goes by way of the build folder, so that its files are listed for `make uninstall`.
    install(CODE "
        set(fetched \"${CMAKE_BINARY_DIR}/fetched\")
        execute_process(COMMAND \"${PYTHON}\" -m pip install --quiet --no-deps --no-compile --upgrade sigmf defusedxml
            --target \"\${fetched}\" RESULT_VARIABLE failed)
        if(failed)
            message(WARNING \"pip could not fetch sigmf. Run: apt install python3-pip, then install again.\")
        else()
            file(REMOVE_RECURSE \"\${fetched}/bin\")
            file(INSTALL \"\${fetched}/\" DESTINATION \"${MIMOBLIND_PYTHON_DIR}\")
        endif()
        file(REMOVE_RECURSE \"\${fetched}\")")
endif()

configure_file(apps/mimoblind mimoblind @ONLY)
install(PROGRAMS ${CMAKE_BINARY_DIR}/mimoblind DESTINATION bin)
install(DIRECTORY python/mimoblind python/mimoblind_cli python/gnuradio DESTINATION ${MIMOBLIND_PYTHON_DIR}
    FILES_MATCHING PATTERN "*.py" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks
    FILES_MATCHING PATTERN "*.yml" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY apps/ DESTINATION share/gnuradio/examples/mimoblind
    FILES_MATCHING PATTERN "*.grc" PATTERN "*.toml" PATTERN "__pycache__" EXCLUDE)

configure_file(packaging/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${CMAKE_BINARY_DIR}/uninstall.cmake)
message(STATUS "Python packages go to ${MIMOBLIND_PYTHON_DIR}, for ${PYTHON}")
