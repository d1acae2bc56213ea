# The functions with which the CMakeLists.txt files here add their tests.

# Records a test that this build does not have, in the form that support/skips.sh gathers.
file(WRITE ${PROJECT_BINARY_DIR}/left_out.log "")
function(leave_out what why)
  file(APPEND ${PROJECT_BINARY_DIR}/left_out.log "Skipped: ${what} (${why})\n")
endfunction()

# test/run knows this reason, and lists such tests as left to .ci/run.
function(leave_to_ci)
  foreach(what ${ARGN})
    leave_out("${what}" extended)
  endforeach()
endfunction()

function(add_program name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE hardcap)
endfunction()

# Most of a small test file's compile time is these two headers. A precompiled header serves only
# one level of optimisation.
function(add_test_header name)
  file(CONFIGURE OUTPUT empty.cpp CONTENT "")
  add_library(${name} OBJECT ${CMAKE_CURRENT_BINARY_DIR}/empty.cpp)
  target_link_libraries(${name} PRIVATE test_support)
  target_precompile_headers(${name} PRIVATE <boost/test/unit_test.hpp> <hardcap/hardcap.hpp>)
  target_compile_options(${name} PRIVATE ${ARGN})
endfunction()

function(add_boost_test name program)
  add_test(NAME ${name} COMMAND ${program} --run_test=${name} ${ARGN} --catch_system_errors=no)
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
endfunction()

# Adds a Boost.Test program, with a CTest entry for each suite in its sources.
#   SOURCES   With HARDCAP_JOIN_SOURCES they are compiled as one file, so that they share their
#             template instances. The names in their unnamed namespaces must therefore differ.
#   EXTENDED  Cases, as SUITE/CASE, that are entries only among the extended tests.
#   DRIVER    The cases only start other programs and read their output, so they are not optimised.
function(add_suites name)
  cmake_parse_arguments(PARSE_ARGV 1 arg DRIVER "" "SOURCES;EXTENDED")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE test_support)
  if(arg_DRIVER)
    target_compile_options(${name} PRIVATE -O0)
    target_precompile_headers(${name} REUSE_FROM driver_header)
  else()
    target_precompile_headers(${name} REUSE_FROM test_header)
  endif()
  if(HARDCAP_JOIN_SOURCES)
    set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    # GCC takes an included source for a header, where a fixture in an unnamed namespace is a fault.
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  endif()

  set(suites "")
  foreach(source ${arg_SOURCES})
    file(STRINGS ${source} openings REGEX "^BOOST_[A-Z]+_TEST_SUITE\\(")
    list(APPEND suites ${openings})
  endforeach()
  list(TRANSFORM suites REPLACE ".*\\(([a-z0-9_]+).*" "\\1")
  foreach(suite ${suites})
    set(exclusions ${arg_EXTENDED})
    list(FILTER exclusions INCLUDE REGEX "^${suite}/")
    list(TRANSFORM exclusions PREPEND "--run_test=!")
    add_boost_test(${suite} ${name} ${exclusions})
  endforeach()
  foreach(test ${arg_EXTENDED})
    if(HARDCAP_EXTENDED_TESTS)
      add_boost_test(${test} ${name})
    else()
      string(REGEX REPLACE "/.*" "" suite ${test})
      leave_to_ci("part of ${suite}")
    endif()
  endforeach()
endfunction()

# Tells a test where another target's file is, as a macro.
function(pass_path test macro target)
  target_compile_definitions(${test} PRIVATE ${macro}="$<TARGET_FILE:${target}>")
  add_dependencies(${test} ${target})
endfunction()

# Does so for several targets. Each macro is the target's name in capitals.
function(pass_paths test)
  foreach(target ${ARGN})
    string(TOUPPER ${target} macro)
    pass_path(${test} ${macro} ${target})
  endforeach()
endfunction()

# An object file from Clang, whose debug information differs from GCC's.
function(add_clang_object object source)
  add_custom_command(OUTPUT ${object} DEPENDS ${source} DEPFILE ${object}.d
    COMMAND ${HARDCAP_CLANG} -std=c++17 -O2 -g -MD -MF ${object}.d -I${PROJECT_SOURCE_DIR}/include
      -I${PROJECT_SOURCE_DIR}/test -c ${CMAKE_CURRENT_SOURCE_DIR}/${source} -o ${object})
endfunction()
