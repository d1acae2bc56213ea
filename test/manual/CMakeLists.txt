# Each C++ block of the README and the manual is a whole program, which must exit with 0.
file(GLOB_RECURSE pages CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/doc/*.md)
list(APPEND pages ${PROJECT_SOURCE_DIR}/README.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${pages})

foreach(page ${pages})
  get_filename_component(title ${page} NAME_WE)
  file(READ ${page} rest)
  set(number 0)
  while(rest MATCHES "\n```cpp\n([^`]*)```(.*)")
    set(code "${CMAKE_MATCH_1}")
    set(rest "${CMAKE_MATCH_2}")
    math(EXPR number "${number} + 1")
    set(name manual.${title}.${number})
    file(CONFIGURE OUTPUT ${name}.cpp CONTENT "@code@" @ONLY)
    add_program(${name} ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
    target_compile_options(${name} PRIVATE -O0 -UNDEBUG)
    # A block that includes heap.hpp gets it the way a user would: from `hardcap size`.
    if(code MATCHES "\"heap.hpp\"" AND TARGET hardcap-command)
      add_custom_command(OUTPUT heap.hpp DEPENDS hardcap-command subject
        COMMAND hardcap-command size -o heap.hpp -- $<TARGET_FILE:subject> churn 1000 > sizing.log 2>&1)
      target_sources(${name} PRIVATE heap.hpp)
    endif()
    add_test(NAME ${name} COMMAND ${name})
  endwhile()
endforeach()

set(python ${HARDCAP_PYTHON} -B)
add_test(NAME manual.pages COMMAND ${python} ${CMAKE_CURRENT_SOURCE_DIR}/check_pages.py)
add_test(NAME manual.codes COMMAND ${python} ${CMAKE_CURRENT_SOURCE_DIR}/codes.py)
add_test(NAME manual.layers COMMAND ${python} ${CMAKE_CURRENT_SOURCE_DIR}/layers.py)
if(TARGET hardcap-command AND HARDCAP_INSTALL)
  add_test(NAME manual.tutorial COMMAND ${python} ${CMAKE_CURRENT_SOURCE_DIR}/follow_tutorial.py ${PROJECT_BINARY_DIR})
endif()

# Only compiled.
add_custom_command(OUTPUT signatures.cpp DEPENDS signatures.py ${PROJECT_SOURCE_DIR}/doc/reference.md
  COMMAND ${python} ${CMAKE_CURRENT_SOURCE_DIR}/signatures.py signatures.cpp)
add_library(manual_reference OBJECT signatures.cpp)
target_link_libraries(manual_reference PRIVATE hardcap Boost::headers)
target_compile_options(manual_reference PRIVATE -O0 -Werror=switch -Wno-unused-local-typedefs)
