enable_language(C)

# Under a sanitizer, malloc cannot be replaced and no library can be preloaded.
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=")
  set(sanitized ON)
  # It halves the time to compile, and the default build has shown that each source stands alone.
  set_target_properties(hardcap PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 32)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
  add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-fsized-deallocation>)
endif()
include_directories(${CMAKE_CURRENT_SOURCE_DIR})
add_compile_definitions(ISO_639_3="${HARDCAP_ISO_639_3}" COMPILER="${CMAKE_CXX_COMPILER}"
  INCLUDE="${PROJECT_SOURCE_DIR}/include" MANUAL="${PROJECT_SOURCE_DIR}/doc")

add_library(test_support STATIC support/child.cpp support/main.cpp c/from_c.c)
target_link_libraries(test_support PUBLIC hardcap Boost::unit_test_framework)

# Most of a test file's compile time is these two headers.
file(CONFIGURE OUTPUT empty.cpp CONTENT "")
add_library(test_header OBJECT ${CMAKE_CURRENT_BINARY_DIR}/empty.cpp)
target_link_libraries(test_header PRIVATE test_support)
target_precompile_headers(test_header PRIVATE <boost/test/unit_test.hpp> <hardcap/hardcap.hpp>)

function(add_program name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE hardcap)
endfunction()

# A Boost.Test program, with one CTest entry for each of its suites.
function(add_suites name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;SUITES")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE test_support)
  target_precompile_headers(${name} REUSE_FROM test_header)
  foreach(suite ${arg_SUITES})
    add_test(NAME ${suite} COMMAND ${name} --run_test=${suite} --catch_system_errors=no)
    set_tests_properties(${suite} PROPERTIES TIMEOUT 300)
  endforeach()
endfunction()

# Tells a test where another target's file is, as a macro.
function(pass_path test macro target)
  target_compile_definitions(${test} PRIVATE ${macro}="$<TARGET_FILE:${target}>")
  add_dependencies(${test} ${target})
endfunction()

# An object file from Clang, whose debug information differs from GCC's.
function(add_clang_object object source)
  add_custom_command(OUTPUT ${object} DEPENDS ${source} DEPFILE ${object}.d
    COMMAND ${HARDCAP_CLANG} -std=c++17 -O2 -g -MD -MF ${object}.d -I${PROJECT_SOURCE_DIR}/include
      -I${PROJECT_SOURCE_DIR}/test -c ${CMAKE_CURRENT_SOURCE_DIR}/${source} -o ${object})
endfunction()

add_suites(unit_tests
  SOURCES block/buffer_test.cpp block/pool_test.cpp block/size_class_test.cpp block/threads_test.cpp boost/boost_test.cpp
    buddy/buddy_test.cpp buddy/sqlite_test.cpp c/c_test.cpp core/containers_test.cpp
    core/contract_test.cpp core/routes_test.cpp process/state_test.cpp core/typed_test.cpp core/waiver_test.cpp
    debug/debug_test.cpp debug/poison_test.cpp debug/selectable_test.cpp
    general/caches_test.cpp general/general_test.cpp guard/guard_test.cpp linear/linear_test.cpp shared/heap_test.cpp shared/segment_test.cpp
  SUITES block_buffers block_pool block_threads boost_interop buddy c_interface containers contract debug general
    general_caches guard linear poison routes_in state segments selectable shared_heaps size_classes sqlite typed waivers_and_names)
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread")
  # It needs AddressSanitizer or Valgrind, and neither runs with this one.
  set_tests_properties(poison PROPERTIES DISABLED ON)
endif()
target_link_libraries(unit_tests PRIVATE Boost::container SQLite::SQLite3)
target_compile_definitions(unit_tests PRIVATE STORED_SEGMENTS="${CMAKE_CURRENT_SOURCE_DIR}/shared")

add_program(peer_program shared/peer_program.cpp)
add_program(selectable_program debug/selectable_program.cpp)
pass_path(unit_tests PEER_PROGRAM peer_program)
pass_path(unit_tests SELECTABLE_PROGRAM selectable_program)

# As users build it: the program has the sanitizer, and the library need not.
foreach(tool asan valgrind)
  if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread" OR (sanitized AND tool STREQUAL "valgrind"))
    continue()
  endif()
  add_program(poison_${tool} debug/poison_program.cpp)
  target_compile_options(poison_${tool} PRIVATE -O0)
  pass_path(unit_tests POISON_${tool} poison_${tool})
endforeach()
if(TARGET poison_asan)
  target_compile_options(poison_asan PRIVATE -fsanitize=address)
  target_link_options(poison_asan PRIVATE -fsanitize=address)
endif()
if(TARGET poison_valgrind)
  target_compile_definitions(poison_valgrind PRIVATE HARDCAP_VALGRIND)
endif()

add_program(coroutine_program core/coroutine_program.cpp)
set_target_properties(coroutine_program PROPERTIES CXX_STANDARD 20)
add_test(NAME coroutine_frames COMMAND coroutine_program)

add_subdirectory(global_new)

if(NOT sanitized)
  # These watch pages, instructions or millions of states, which a sanitizer would disturb.
  add_suites(native_tests SOURCES block/pages_test.cpp buddy/sizing_test.cpp
    general/fork_test.cpp general/interruption_test.cpp shared/kill_test.cpp
    shared/pool_kill_test.cpp shared/process_test.cpp
    SUITES buddy_sizing general_interrupted kills lost_threads pages pool_kills shared_processes)
  # Lazy binding would add the loader's instructions to those that the kill tests step through.
  target_link_options(native_tests PRIVATE LINKER:-z,now)
  foreach(heap default mapped thread_safe)
    add_program(calloc_${heap} general/calloc_program.cpp)
    target_compile_definitions(calloc_${heap} PRIVATE HEAP_${heap})
    add_test(NAME calloc.${heap} COMMAND calloc_${heap})
  endforeach()
  add_subdirectory(gdb)
  add_subdirectory(global_malloc)
  add_subdirectory(linking)
  add_subdirectory(reports)
  add_subdirectory(testing)
  if(TARGET hardcap-command)
    add_subdirectory(size)
    add_subdirectory(check)
  else()
    message(WARNING "The hardcap command is not built, so its tests are left out")
  endif()
  add_subdirectory(protocol)
  add_subdirectory(package)
  add_subdirectory(manual)
  add_subdirectory(warnings)
  target_compile_definitions(clean_headers PRIVATE HAS_BOOST)
  target_link_libraries(clean_headers PRIVATE Boost::headers)

  function(add_compile_error case message)
    add_test(NAME compile_error.${case}
      COMMAND ${CMAKE_CXX_COMPILER} -std=c++17 -fsyntax-only -I${PROJECT_SOURCE_DIR}/include
        -DCASE_${case} ${CMAKE_CURRENT_SOURCE_DIR}/core/compile_errors.cpp)
    set_tests_properties(compile_error.${case} PROPERTIES
      PASS_REGULAR_EXPRESSION "error: static.assert[^\n]*hardcap: [^\n]*${message}"
      FAIL_REGULAR_EXPRESSION "error: .*error: |warning: ")
  endfunction()
  add_compile_error(unsorted "strictly increasing")
  add_compile_error(repeated "strictly increasing")
  add_compile_error(empty "at least one size class")
  add_compile_error(not_a_class "spill_upward comes first")
  add_compile_error(no_blocks "at least one block")
  add_compile_error(no_bytes "at least one byte")
  add_compile_error(policy "the policy must be")
  add_compile_error(borrowed_storage "owns its storage")
  add_compile_error(global_no_blocks "at least one block")
  add_compile_error(too_large "address space")
  add_compile_error(useless_heap "can never use this heap")
  add_compile_error(useless_classes "can never use this heap")
  add_compile_error(useless_class "")
  set_tests_properties(compile_error.useless_class PROPERTIES
    PASS_REGULAR_EXPRESSION "warning: [^\n]*hardcap: `new` can never use a class"
    FAIL_REGULAR_EXPRESSION "error: |warning: .*warning: ")
  add_compile_error(linear_malloc "realloc needs the size")
endif()
