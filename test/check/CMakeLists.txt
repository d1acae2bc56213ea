add_executable(rules_program rules_program.cpp)
add_library(scoped_plug_in MODULE scoped_plug_in.cpp)
target_link_libraries(scoped_plug_in PRIVATE hardcap)
target_link_options(scoped_plug_in PRIVATE LINKER:--exclude-libs,ALL)
add_program(scoped_program scoped_plug_in.cpp)
target_compile_definitions(scoped_program PRIVATE GLOBAL_HEAP)
add_executable(untidy_program untidy_program.cpp)
# Lazy binding would take more of a fiber's stack than the recorder does.
target_link_options(untidy_program PRIVATE LINKER:-z,now)
foreach(target rules_program untidy_program scoped_plug_in scoped_program)
  target_compile_options(${target} PRIVATE -g)
endforeach()

# Takes the arguments of add_suites().
function(add_check_suites name)
  add_suites(${name} DRIVER ${ARGN})
  target_link_libraries(${name} PRIVATE nlohmann_json::nlohmann_json)
  target_compile_definitions(${name} PRIVATE SOURCES="${CMAKE_CURRENT_SOURCE_DIR}")
  pass_path(${name} HARDCAP hardcap-command)
  pass_path(${name} RULES rules_program)
  pass_path(${name} UNTIDY untidy_program)
endfunction()

add_check_suites(check_tests
  SOURCES patterns_test.cpp rules_test.cpp undisturbed_test.cpp
  EXTENDED check_rules/beneath_a_function_inlined_or_not_from_either_compiler
    check_rules/one_among_a_hundred_million_in_no_more_memory
    check_rules/after_a_time_alone_or_with_another_rule undisturbed/for_ends_a_server_with_a_whole_verdict)
target_link_libraries(check_tests PRIVATE hardcap_commands)
pass_path(check_tests OWN_ARENA processes_own_arena)
pass_paths(check_tests scoped_plug_in scoped_program static_subject stray_plug_in)
# Only an extended case runs this program. Naming it either way saves compiling the tests again.
target_compile_definitions(check_tests PRIVATE RULES_CLANG="${CMAKE_CURRENT_BINARY_DIR}/rules_clang")

if(NOT HARDCAP_EXTENDED_TESTS)
  leave_to_ci(check_builds check_output check_verdicts)
  return()
endif()

add_clang_object(rules_clang.o rules_program.cpp)
add_executable(rules_clang rules_clang.o)
set_target_properties(rules_clang PROPERTIES LINKER_LANGUAGE CXX)
add_executable(control_loop control_loop.cpp)
target_link_libraries(control_loop PRIVATE Eigen3::Eigen spdlog::spdlog yaml-cpp)
target_compile_options(control_loop PRIVATE -g)

add_check_suites(extended_check_tests SOURCES builds_test.cpp output_test.cpp)
pass_path(extended_check_tests LIBRARY hardcap)
pass_paths(extended_check_tests control_loop)

add_test(NAME check_verdicts
  COMMAND ${HARDCAP_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/verdicts.py $<TARGET_FILE:hardcap-command>)
# Only so that the linter sees it; verdicts.py builds it in many ways.
add_library(verdict_support OBJECT verdict_support.cpp)
