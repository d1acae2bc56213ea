foreach(route installed pkg_config add_subdirectory fetch_content major_version)
  add_test(NAME package.${route} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check
    ${route} ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR} ${CMAKE_CXX_COMPILER})
endforeach()
