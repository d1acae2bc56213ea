# The command, and those of its tests that need no compiler, for the machine that ./run starts.
cmake_minimum_required(VERSION 3.21)
project(hardcap_on_aarch64 LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
add_compile_options(-Wall -Wextra -Wconversion -Wshadow -Werror)
set(HARDCAP_BUILD_TOOL ON)
add_subdirectory(../../.. hardcap)
# The rest is not optimised, which would take longer than it saves.
target_compile_options(hardcap PRIVATE -O2)

cmake_path(GET CMAKE_CURRENT_SOURCE_DIR PARENT_PATH check)
cmake_path(GET check PARENT_PATH test)
include_directories(${test})

add_executable(RULES ${check}/rules_program.cpp)
add_executable(UNTIDY ${check}/untidy_program.cpp)
add_executable(SCOPED_PROGRAM ${check}/scoped_plug_in.cpp)
add_library(SCOPED_PLUG_IN MODULE ${check}/scoped_plug_in.cpp)
add_library(STRAY_PLUG_IN MODULE ${test}/linking/stray_plug_in.cpp)
add_executable(STATIC_SUBJECT ${test}/size/subject_program.cpp)
add_executable(OWN_ARENA ${test}/size/process_program.cpp)
target_link_options(UNTIDY PRIVATE LINKER:-z,now)
target_link_options(SCOPED_PLUG_IN PRIVATE LINKER:--exclude-libs,ALL)
target_link_options(STATIC_SUBJECT PRIVATE -static)
target_compile_definitions(SCOPED_PROGRAM PRIVATE GLOBAL_HEAP)
target_compile_definitions(OWN_ARENA PRIVATE OWN_NEW=2)
target_link_libraries(SCOPED_PROGRAM PRIVATE hardcap)
target_link_libraries(SCOPED_PLUG_IN PRIVATE hardcap)

add_executable(tests ${check}/rules_test.cpp ${check}/undisturbed_test.cpp ${test}/support/child.cpp
  ${test}/support/main.cpp)
target_link_libraries(tests PRIVATE hardcap ${BOOST_TEST_LIBRARY})
set_source_files_properties(${test}/support/main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# verdicts.py covers Clang there.
target_compile_definitions(tests PRIVATE EMULATED BOOST_TEST_DYN_LINK SOURCES="${check}"
  HARDCAP="$<TARGET_FILE:hardcap-command>" RULES_CLANG="$<TARGET_FILE:RULES>")
foreach(program RULES UNTIDY SCOPED_PROGRAM SCOPED_PLUG_IN STRAY_PLUG_IN STATIC_SUBJECT OWN_ARENA)
  target_compile_options(${program} PRIVATE -O2 -g)
  target_compile_definitions(tests PRIVATE ${program}="$<TARGET_FILE:${program}>")
endforeach()
