add_library(subject_object OBJECT subject_program.cpp)
target_compile_options(subject_object PRIVATE -g)
add_executable(subject $<TARGET_OBJECTS:subject_object>)
add_executable(static_subject $<TARGET_OBJECTS:subject_object>)
add_executable(json_program $<TARGET_OBJECTS:json_object>)
target_link_libraries(subject PRIVATE -pthread)
target_link_libraries(static_subject PRIVATE -pthread -static)
add_executable(processes_own_arena process_program.cpp)
target_compile_definitions(processes_own_arena PRIVATE OWN_NEW=2)
add_executable(reentry_plain ../global_malloc/reentry_program.cpp)
target_link_libraries(reentry_plain PRIVATE forking_library -pthread)

# Takes the arguments of add_suites().
function(add_size_suites name)
  add_suites(${name} DRIVER ${ARGN})
  pass_path(${name} HARDCAP hardcap-command)
  pass_path(${name} LIBRARY hardcap)
  pass_paths(${name} json_program processes_own_arena reentry_plain static_subject subject)
  target_compile_definitions(${name} PRIVATE
    HARDCAP_SIZE="$<TARGET_FILE:hardcap-command>-size"
    SIZED_HEAP="${CMAKE_CURRENT_SOURCE_DIR}/sized_heap.cpp.in"
    STORED_PROFILE="${CMAKE_CURRENT_SOURCE_DIR}/profile-v1.json")
endfunction()

add_size_suites(size_tests
  SOURCES budget_test.cpp cap_test.cpp size_test.cpp ${PROJECT_SOURCE_DIR}/src/tool/preload/size_statistics.cpp
  EXTENDED caps/the_general_and_the_cached_header_build_and_run
    size_tool/the_budget_for_json_is_exact_and_small
    size_tool/the_budget_is_exact_with_alignments_and_with_realloc
    size_tool/the_recorders_memory_does_not_follow_the_length_of_the_run)
target_link_libraries(size_tests PRIVATE hardcap_commands)
pass_path(size_tests OWN_MALLOC reentry_buddy)
pass_paths(size_tests selectable_program)
target_compile_definitions(size_tests PRIVATE
  JSON_OBJECT="$<TARGET_OBJECTS:json_object>" SUBJECT_OBJECT="$<TARGET_OBJECTS:subject_object>")

if(NOT HARDCAP_EXTENDED_TESTS)
  leave_to_ci(general_caps size_seeing)
  return()
endif()

add_library(processes_object OBJECT process_program.cpp)
add_executable(processes $<TARGET_OBJECTS:processes_object>)
set_target_properties(processes PROPERTIES BUILD_RPATH $<TARGET_FILE_DIR:stray_plug_in>)
add_executable(processes_private $<TARGET_OBJECTS:processes_object>)
target_link_options(processes_private PRIVATE -static-libstdc++)
add_executable(processes_own_new process_program.cpp)
target_compile_definitions(processes_own_new PRIVATE OWN_NEW=1)
add_executable(patterns patterns_program.cpp)
target_link_libraries(patterns PRIVATE -pthread)

add_size_suites(extended_size_tests SOURCES general_cap_test.cpp seeing_test.cpp)
pass_paths(extended_size_tests patterns private_plug_in processes processes_own_new processes_private stray_plug_in)
target_compile_definitions(extended_size_tests PRIVATE
  PROCESSES_OBJECT="$<TARGET_OBJECTS:processes_object>"
  STORED_PROFILE_2="${CMAKE_CURRENT_SOURCE_DIR}/profile-v2.json")
