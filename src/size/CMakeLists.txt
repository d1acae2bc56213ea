find_package(CLI11 QUIET)
find_package(nlohmann_json 3.9 QUIET)
if(NOT CLI11_FOUND OR NOT nlohmann_json_FOUND OR NOT CMAKE_SIZEOF_VOID_P EQUAL 8)
  message(STATUS "hardcap-size is left out: it needs a 64-bit target, CLI11 and nlohmann/json "
                 "(Debian: libcli11-dev nlohmann-json3-dev)")
  return()
endif()

add_library(hardcap_recording OBJECT recorder/recording.cpp recorder/stacks.cpp recorder/tally.cpp)
add_library(hardcap-recorder MODULE recorder/interpose.cpp)
add_library(hardcap-recorder-malloc MODULE recorder/interpose.cpp)
target_compile_definitions(hardcap-recorder-malloc PRIVATE HARDCAP_SIZE_RECORDS_MALLOC)
set_target_properties(hardcap_recording hardcap-recorder hardcap-recorder-malloc PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
target_link_libraries(hardcap_recording PUBLIC hardcap)
foreach(recorder hardcap-recorder hardcap-recorder-malloc)
  target_link_libraries(${recorder} PRIVATE hardcap_recording)
  # The measured program may contain hardcap too, and must not bind to this copy.
  target_link_options(${recorder} PRIVATE LINKER:--exclude-libs,ALL)
endforeach()

set(recorder_dir ${CMAKE_INSTALL_LIBDIR}/hardcap)
file(RELATIVE_PATH recorders_from_tool
  ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/hardcap)

add_library(hardcap_sizing STATIC
  budget.cpp call_sites.cpp files.cpp measure.cpp page.cpp process.cpp profile.cpp profile_file.cpp
  reports.cpp)
target_compile_definitions(hardcap_sizing PRIVATE HARDCAP_SIZE_RECORDERS="${recorders_from_tool}")
target_include_directories(hardcap_sizing INTERFACE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(hardcap_sizing PUBLIC hardcap PRIVATE nlohmann_json::nlohmann_json)

add_executable(hardcap-size main.cpp)
target_compile_definitions(hardcap-size PRIVATE HARDCAP_VERSION="${PROJECT_VERSION}")
target_link_libraries(hardcap-size PRIVATE hardcap_sizing CLI11::CLI11)
add_dependencies(hardcap-size hardcap-recorder hardcap-recorder-malloc)

if(HARDCAP_INSTALL)
  install(TARGETS hardcap-size)
  install(TARGETS hardcap-recorder hardcap-recorder-malloc DESTINATION ${recorder_dir})
endif()
