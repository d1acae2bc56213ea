add_library(linked SHARED library.cpp)
add_library(plugin MODULE library.cpp)
foreach(library linked plugin)
  target_link_libraries(${library} PRIVATE hardcap)
  target_compile_definitions(${library} PRIVATE LIBRARY_PREFIX=${library}_)
  set_target_properties(${library} PROPERTIES CXX_VISIBILITY_PRESET hidden)
endforeach()

add_suites(global_new_tests SOURCES global_new_test.cpp)
target_link_libraries(global_new_tests PRIVATE linked)
pass_path(global_new_tests PLUGIN plugin)

add_library(json_object OBJECT json_program.cpp)
target_link_libraries(json_object PRIVATE nlohmann_json::nlohmann_json)
add_program(json_on_hardcap json_heap.cpp $<TARGET_OBJECTS:json_object>)
add_test(NAME json_on_hardcap COMMAND json_on_hardcap)
set_tests_properties(json_on_hardcap PROPERTIES PASS_REGULAR_EXPRESSION
  "^[78][0-9][0-9][0-9] German\n[78][0-9][0-9][0-9][0-9] allocations, [0-9]+ frees, 0 failures")
