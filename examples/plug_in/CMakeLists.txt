add_executable(plug_in_host host.cpp)
target_link_libraries(plug_in_host PRIVATE ${CMAKE_DL_LIBS} -pthread)

foreach(plug_in synth synth_with_stray)
  add_library(${plug_in} MODULE synth.cpp)
  target_link_libraries(${plug_in} PRIVATE hardcap::hardcap)
  # So that this copy of hardcap meets no other plug-in's.
  set_target_properties(${plug_in} PROPERTIES CXX_VISIBILITY_PRESET hidden)
  target_link_options(${plug_in} PRIVATE LINKER:--exclude-libs,ALL)
  target_compile_options(${plug_in} PRIVATE -g)
  expect(${plug_in} plug_in_host "\"$0\" \"$<TARGET_FILE:${plug_in}>\"" "^100 audible blocks\nstatus 0")
endforeach()
target_compile_definitions(synth_with_stray PRIVATE STRAY)

if(TARGET hardcap-command)
  set(checked "\"$<TARGET_FILE:hardcap-command>\" check -- \"$0\"")
  expect(synth.checked plug_in_host "${checked} \"$<TARGET_FILE:synth>\"" "no strays.*status 0")
  expect(synth_with_stray.checked plug_in_host "${checked} \"$<TARGET_FILE:synth_with_stray>\""
    "synth.cpp:[0-9]+: 100 allocations.*status 1")
endif()
