# A project of its own, which test/platforms builds once for each target.
cmake_minimum_required(VERSION 3.21)
project(portable CXX)
set(CMAKE_CXX_EXTENSIONS OFF)
add_compile_options(-Wall -Wextra -Wconversion -Werror)
add_subdirectory(../.. hardcap)

include_directories(..)

if(BOOST_TESTS_FROM)
  include_directories(SYSTEM ${BOOST_TESTS_FROM}/include)
  add_executable(peer_program ../shared/peer_program.cpp)
  add_executable(boost_tests
    ../boost/boost_test.cpp ../shared/heap_test.cpp ../support/child.cpp ../support/main.cpp)
  set_target_properties(boost_tests PROPERTIES UNITY_BUILD OFF)
  target_compile_definitions(boost_tests PRIVATE PEER_PROGRAM="$<TARGET_FILE:peer_program>")
  target_link_directories(boost_tests PRIVATE ${BOOST_TESTS_FROM}/lib/${CMAKE_LIBRARY_ARCHITECTURE})
  target_link_libraries(peer_program PRIVATE hardcap::hardcap)
  target_link_libraries(boost_tests PRIVATE hardcap::hardcap
    :libboost_unit_test_framework.a :libboost_container.a)
  return()
endif()

add_executable(portable portable.cpp)
target_link_libraries(portable PRIVATE hardcap::hardcap)

if(CORTEX_M)
  set(board ${CMAKE_CURRENT_SOURCE_DIR}/../../examples/cortex_m)
  add_executable(example ${board}/main.cpp)
  add_executable(section ${board}/section.cpp)
  target_link_options(section PRIVATE LINKER:--defsym=ram_bytes=0x4000,--defsym=arena_bytes=4096)
  foreach(program portable example section)
    target_link_libraries(${program} PRIVATE hardcap::hardcap)
    target_sources(${program} PRIVATE ${board}/board.cpp)
    target_link_options(${program} PRIVATE -nostartfiles -T${board}/board.ld LINKER:--gc-sections)
  endforeach()
  target_link_options(portable PRIVATE LINKER:--defsym=ram_bytes=0x400000)
  target_link_options(example PRIVATE LINKER:--defsym=ram_bytes=0x4000)
endif()
