# test/run has the basic tests, which try every part of hardcap in a few minutes. With
# HARDCAP_EXTENDED_TESTS come those that are slow, or that need further compilers and libraries.
enable_language(C)
include(targets.cmake)

# Under a sanitizer, malloc cannot be replaced and no library can be preloaded.
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=")
  set(sanitized ON)
  # It halves the time to compile, and the default build has shown that each source stands alone.
  set_target_properties(hardcap PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 32)
endif()
if(HARDCAP_JOIN_SOURCES AND TARGET hardcap_commands AND NOT HARDCAP_EXTENDED_TESTS)
  include(join_command.cmake)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
  add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-fsized-deallocation>)
endif()
include_directories(${CMAKE_CURRENT_SOURCE_DIR})
add_compile_definitions(ISO_639_3="${HARDCAP_ISO_639_3}" COMPILER="${CMAKE_CXX_COMPILER}"
  INCLUDE="${PROJECT_SOURCE_DIR}/include" MANUAL="${PROJECT_SOURCE_DIR}/doc")

add_library(test_support STATIC support/child.cpp support/main.cpp c/from_c.c)
target_link_libraries(test_support PUBLIC hardcap Boost::unit_test_framework)
add_test_header(test_header)
add_test_header(driver_header -O0)

# Two programs, so that two cores can compile them.
add_suites(resource_tests
  SOURCES block/buffer_test.cpp block/pool_test.cpp block/size_class_test.cpp block/threads_test.cpp
    buddy/buddy_test.cpp buddy/sqlite_test.cpp core/contract_test.cpp general/caches_test.cpp
    general/general_test.cpp linear/linear_test.cpp
  EXTENDED block_pool/counts_pass_two_to_the_32 general/the_cap_needed_does_not_creep)
target_link_libraries(resource_tests PRIVATE SQLite::SQLite3)

add_suites(interface_tests
  SOURCES boost/boost_test.cpp c/c_test.cpp core/containers_test.cpp core/routes_test.cpp core/typed_test.cpp
    core/waiver_test.cpp debug/debug_test.cpp debug/selectable_test.cpp guard/guard_test.cpp
    process/state_test.cpp shared/heap_test.cpp shared/segment_test.cpp)
target_link_libraries(interface_tests PRIVATE Boost::container)
target_compile_definitions(interface_tests PRIVATE STORED_SEGMENTS="${CMAKE_CURRENT_SOURCE_DIR}/shared")
add_program(peer_program shared/peer_program.cpp)
add_program(selectable_program debug/selectable_program.cpp)
pass_paths(interface_tests peer_program selectable_program)

add_program(coroutine_program core/coroutine_program.cpp)
set_target_properties(coroutine_program PROPERTIES CXX_STANDARD 20)
add_test(NAME coroutine_frames COMMAND coroutine_program)

add_subdirectory(global_new)

if(HARDCAP_EXTENDED_TESTS)
  # The longest test starts first.
  set_tests_properties(block_pool/counts_pass_two_to_the_32 PROPERTIES COST 60)
  add_subdirectory(debug)
else()
  leave_to_ci(poison)
endif()

if(NOT HARDCAP_BUILD_EXAMPLES)
  leave_out("the examples" "they are not built")
endif()

# The rest replace malloc, preload a library, or watch pages, instructions or millions of states. Or
# they run none of this build's code.
set(extended_native_tests buddy_sizing calloc compile_error gdb general_interrupted kills linking lost_threads
  package pages plug_ins pool_kills protocol reports shared_processes testing warnings)
if(sanitized)
  foreach(what ${extended_native_tests} "the tests of malloc" "the command's tests" "the manual's tests")
    leave_out("${what}" "not under a sanitizer")
  endforeach()
  return()
endif()

add_library(stray_plug_in MODULE linking/stray_plug_in.cpp)
target_compile_options(stray_plug_in PRIVATE -g)
add_subdirectory(global_malloc)

if(HARDCAP_EXTENDED_TESTS)
  add_suites(native_tests SOURCES block/pages_test.cpp buddy/sizing_test.cpp
    general/fork_test.cpp general/interruption_test.cpp shared/kill_test.cpp
    shared/pool_kill_test.cpp shared/process_test.cpp)
  # Lazy binding would add the loader's instructions to those that the kill tests step through.
  target_link_options(native_tests PRIVATE LINKER:-z,now)
  foreach(heap default mapped thread_safe)
    add_program(calloc_${heap} general/calloc_program.cpp)
    target_compile_definitions(calloc_${heap} PRIVATE HEAP_${heap})
    add_test(NAME calloc.${heap} COMMAND calloc_${heap})
  endforeach()
  foreach(folder core gdb linking package protocol reports testing warnings)
    add_subdirectory(${folder})
  endforeach()
  target_compile_definitions(clean_headers PRIVATE HAS_BOOST)
  target_link_libraries(clean_headers PRIVATE Boost::headers)
else()
  leave_to_ci(${extended_native_tests})
endif()

if(TARGET hardcap-command)
  add_subdirectory(size)
  add_subdirectory(check)
else()
  leave_out("the command's tests and the tutorial" "the command is not built")
endif()
add_subdirectory(manual)
