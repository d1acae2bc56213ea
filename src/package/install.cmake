include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/hardcap)
install(TARGETS hardcap EXPORT hardcap)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/hardcap TYPE INCLUDE)
file(CONFIGURE OUTPUT installed_level.hpp @ONLY CONTENT [[
#define HARDCAP_DETAIL_LEVEL HARDCAP_DETAIL_LEVEL_@HARDCAP_REPORTS@
#if defined(HARDCAP_REPORTS) && HARDCAP_DETAIL_LEVEL_OF(HARDCAP_REPORTS) != HARDCAP_DETAIL_LEVEL
#error "hardcap: this package was built with HARDCAP_REPORTS=@HARDCAP_REPORTS@. Install one with your level."
#endif
]])
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/installed_level.hpp
  DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/hardcap/report)
install(EXPORT hardcap NAMESPACE hardcap:: FILE hardcap-targets.cmake DESTINATION ${package_dir})
file(CONFIGURE OUTPUT hardcap-config.cmake @ONLY CONTENT [[
if(DEFINED HARDCAP_REPORTS AND NOT HARDCAP_REPORTS STREQUAL "@HARDCAP_REPORTS@")
  set(hardcap_FOUND FALSE)
  set(hardcap_NOT_FOUND_MESSAGE "It was built with HARDCAP_REPORTS=@HARDCAP_REPORTS@, and not ${HARDCAP_REPORTS}.")
  return()
endif()
include("${CMAKE_CURRENT_LIST_DIR}/hardcap-targets.cmake")
set(hardcap_REPORTS @HARDCAP_REPORTS@)
]])
write_basic_package_version_file(hardcap-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/hardcap-config.cmake
  ${CMAKE_CURRENT_BINARY_DIR}/hardcap-config-version.cmake DESTINATION ${package_dir})

# Relative to the .pc file, so that the installed tree can be moved.
file(RELATIVE_PATH includedir_from_pc
  ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(JOIN hardcap_link_flags " " pc_link_flags)
list(JOIN hardcap_definitions " -D" pc_definitions)
configure_file(${CMAKE_CURRENT_LIST_DIR}/hardcap.pc.in hardcap.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/hardcap.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(DIRECTORY ${PROJECT_SOURCE_DIR}/src/gdb/ DESTINATION ${CMAKE_INSTALL_DATADIR}/hardcap/gdb
  PATTERN __pycache__ EXCLUDE)
