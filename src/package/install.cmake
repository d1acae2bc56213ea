include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/hardcap)
install(TARGETS hardcap EXPORT hardcap)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/hardcap TYPE INCLUDE)
install(EXPORT hardcap NAMESPACE hardcap:: FILE hardcap-config.cmake DESTINATION ${package_dir})
write_basic_package_version_file(hardcap-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/hardcap-config-version.cmake DESTINATION ${package_dir})

# Relative to the .pc file, so that the installed tree can be moved.
file(RELATIVE_PATH includedir_from_pc
  ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(JOIN hardcap_link_flags " " pc_link_flags)
configure_file(${CMAKE_CURRENT_LIST_DIR}/hardcap.pc.in hardcap.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/hardcap.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(DIRECTORY ${PROJECT_SOURCE_DIR}/src/gdb/ DESTINATION ${CMAKE_INSTALL_DATADIR}/hardcap/gdb
  PATTERN __pycache__ EXCLUDE)
