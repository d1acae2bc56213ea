add_executable(control_loop control_loop.cpp)
target_link_libraries(control_loop PRIVATE Eigen3::Eigen spdlog::spdlog yaml-cpp)
add_executable(rules_program rules_program.cpp)
add_clang_object(rules_clang.o rules_program.cpp)
add_executable(rules_clang rules_clang.o)
set_target_properties(rules_clang PROPERTIES LINKER_LANGUAGE CXX)

add_library(scoped_plug_in MODULE scoped_plug_in.cpp)
target_link_libraries(scoped_plug_in PRIVATE hardcap)
target_link_options(scoped_plug_in PRIVATE LINKER:--exclude-libs,ALL)
add_program(scoped_program scoped_plug_in.cpp)
target_compile_definitions(scoped_program PRIVATE GLOBAL_HEAP)
add_executable(untidy_program untidy_program.cpp)
# Lazy binding would take more of a fiber's stack than the recorder does.
target_link_options(untidy_program PRIVATE LINKER:-z,now)
foreach(target control_loop rules_program untidy_program scoped_plug_in scoped_program)
  target_compile_options(${target} PRIVATE -g)
endforeach()

add_test(NAME check_verdicts
  COMMAND ${HARDCAP_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/verdicts.py $<TARGET_FILE:hardcap-command>)
# Only so that the linter sees it; verdicts.py builds it in many ways.
add_library(verdict_support OBJECT verdict_support.cpp)

add_suites(check_tests
  SOURCES builds_test.cpp output_test.cpp patterns_test.cpp rules_test.cpp undisturbed_test.cpp
  SUITES check_builds check_output check_patterns check_rules undisturbed)
target_link_libraries(check_tests PRIVATE hardcap_commands nlohmann_json::nlohmann_json)
target_compile_definitions(check_tests PRIVATE SOURCES="${CMAKE_CURRENT_SOURCE_DIR}")
pass_path(check_tests HARDCAP hardcap-command)
pass_path(check_tests RULES rules_program)
pass_path(check_tests UNTIDY untidy_program)
pass_path(check_tests LIBRARY hardcap)
pass_path(check_tests OWN_ARENA processes_own_arena)
foreach(target control_loop rules_clang scoped_plug_in scoped_program static_subject stray_plug_in)
  string(TOUPPER ${target} macro)
  pass_path(check_tests ${macro} ${target})
endforeach()
