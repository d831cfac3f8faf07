configure_file(gr_otfs.in gr_otfs @ONLY)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/gr_otfs DESTINATION ${CMAKE_INSTALL_BINDIR})
