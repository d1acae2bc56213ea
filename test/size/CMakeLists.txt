add_library(subject_object OBJECT subject_program.cpp)
target_compile_options(subject_object PRIVATE -g)
add_executable(subject $<TARGET_OBJECTS:subject_object>)
add_executable(static_subject $<TARGET_OBJECTS:subject_object>)
add_executable(json_program $<TARGET_OBJECTS:json_object>)
target_link_libraries(subject PRIVATE -pthread)
target_link_libraries(static_subject PRIVATE -pthread -static)

add_library(processes_object OBJECT process_program.cpp)
add_executable(processes $<TARGET_OBJECTS:processes_object>)
set_target_properties(processes PROPERTIES BUILD_RPATH $<TARGET_FILE_DIR:stray_plug_in>)
add_executable(processes_private $<TARGET_OBJECTS:processes_object>)
target_link_options(processes_private PRIVATE -static-libstdc++)
add_executable(processes_own_new process_program.cpp)
target_compile_definitions(processes_own_new PRIVATE OWN_NEW=1)
add_executable(processes_own_arena process_program.cpp)
target_compile_definitions(processes_own_arena PRIVATE OWN_NEW=2)
add_executable(patterns patterns_program.cpp)
target_link_libraries(patterns PRIVATE -pthread)
add_executable(reentry_plain ../global_malloc/reentry_program.cpp)
target_link_libraries(reentry_plain PRIVATE forking_library -pthread)

add_suites(size_tests SOURCES budget_test.cpp cap_test.cpp general_cap_test.cpp seeing_test.cpp size_test.cpp
  ${PROJECT_SOURCE_DIR}/src/tool/preload/size_statistics.cpp
  SUITES caps general_caps size_budget size_seeing size_tool)
target_link_libraries(size_tests PRIVATE hardcap_commands)
target_compile_definitions(size_tests PRIVATE HARDCAP_SIZE="$<TARGET_FILE:hardcap-command>-size")
pass_path(size_tests HARDCAP hardcap-command)
pass_path(size_tests OWN_MALLOC reentry_buddy)
pass_path(size_tests SUBJECT subject)
foreach(target patterns processes processes_private processes_own_new processes_own_arena reentry_plain
               stray_plug_in private_plug_in)
  string(TOUPPER ${target} macro)
  pass_path(size_tests ${macro} ${target})
endforeach()
pass_path(size_tests STATIC_SUBJECT static_subject)
pass_path(size_tests JSON_PROGRAM json_program)
pass_path(size_tests SELECTABLE_PROGRAM selectable_program)
pass_path(size_tests LIBRARY hardcap)
target_compile_definitions(size_tests PRIVATE
  JSON_OBJECT="$<TARGET_OBJECTS:json_object>"
  SUBJECT_OBJECT="$<TARGET_OBJECTS:subject_object>"
  PROCESSES_OBJECT="$<TARGET_OBJECTS:processes_object>"
  SIZED_HEAP="${CMAKE_CURRENT_SOURCE_DIR}/sized_heap.cpp.in"
  STORED_PROFILE="${CMAKE_CURRENT_SOURCE_DIR}/profile-v1.json"
  STORED_PROFILE_2="${CMAKE_CURRENT_SOURCE_DIR}/profile-v2.json")
