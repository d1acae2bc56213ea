# Compiles the command's sources as two files, which takes a third of the time. Half of that time
# would go into optimising CLI11 and nlohmann/json, so the sources that use those are not optimised.
# Only the basic tests take this short cut. The extended ones get the command as users build it.
get_target_property(sources hardcap_commands SOURCES)
get_target_property(folder hardcap_commands SOURCE_DIR)
list(TRANSFORM sources PREPEND ${folder}/)

set(options_and_json "")
set(analysis "")
foreach(source ${sources})
  file(STRINGS ${source} slow_headers REGEX "^#include .*(command_line|nlohmann/json)\\.hpp")
  if(slow_headers)
    string(APPEND options_and_json "#include \"${source}\"\n")
  else()
    string(APPEND analysis "#include \"${source}\"\n")
  endif()
endforeach()

set(joined ${CMAKE_CURRENT_BINARY_DIR}/command)
foreach(part analysis options_and_json)
  file(CONFIGURE OUTPUT ${joined}/${part}.cpp CONTENT "@${part}@" @ONLY)
endforeach()
set_target_properties(hardcap_commands PROPERTIES
  SOURCES "${joined}/analysis.cpp;${joined}/options_and_json.cpp")
set_source_files_properties(${joined}/options_and_json.cpp TARGET_DIRECTORY hardcap_commands
  PROPERTIES COMPILE_OPTIONS -O0)
