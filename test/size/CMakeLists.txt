if(NOT TARGET hardcap-size)
  message(WARNING "hardcap-size is not built, so its tests are left out")
  return()
endif()

add_library(subject_object OBJECT subject_program.cpp)
target_compile_options(subject_object PRIVATE -g)
add_executable(subject $<TARGET_OBJECTS:subject_object>)
add_executable(static_subject $<TARGET_OBJECTS:subject_object>)
add_executable(json_program $<TARGET_OBJECTS:json_object>)
target_link_libraries(subject PRIVATE -pthread)
target_link_libraries(static_subject PRIVATE -pthread -static)

add_suites(size_tests SOURCES budget_test.cpp size_test.cpp ${PROJECT_SOURCE_DIR}/src/size/recorder/tally.cpp
  SUITES size_budget size_tool)
target_link_libraries(size_tests PRIVATE hardcap_sizing)
pass_path(size_tests HARDCAP_SIZE hardcap-size)
pass_path(size_tests SUBJECT subject)
pass_path(size_tests STATIC_SUBJECT static_subject)
pass_path(size_tests JSON_PROGRAM json_program)
pass_path(size_tests SELECTABLE_PROGRAM selectable_program)
pass_path(size_tests LIBRARY hardcap)
target_compile_definitions(size_tests PRIVATE
  JSON_OBJECT="$<TARGET_OBJECTS:json_object>"
  SUBJECT_OBJECT="$<TARGET_OBJECTS:subject_object>"
  SIZED_HEAP="${CMAKE_CURRENT_SOURCE_DIR}/sized_heap.cpp.in"
  STORED_PROFILE="${CMAKE_CURRENT_SOURCE_DIR}/profile-v1.json")
