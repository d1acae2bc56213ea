# Builds the `hardcap` command, and the recorder that it preloads into programs. Both are left out
# if a dependency is missing.
find_package(CLI11 QUIET)
find_package(nlohmann_json 3.9 QUIET)
find_path(HARDCAP_LIBDW_INCLUDE elfutils/libdwfl.h)
find_library(HARDCAP_LIBDW dw)
find_library(HARDCAP_LIBELF elf)
# x86-64 instructions vary in length, so decoding them takes a library. AArch64 needs none.
set(decoder "")
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$")
  find_library(HARDCAP_ZYDIS Zydis)
  find_path(HARDCAP_ZYDIS_INCLUDE Zydis/Encoder.h)
  set(decoder ${HARDCAP_ZYDIS} ${HARDCAP_ZYDIS_INCLUDE})
endif()
if(NOT CLI11_FOUND OR NOT nlohmann_json_FOUND OR NOT HARDCAP_LIBDW_INCLUDE OR NOT HARDCAP_LIBDW
   OR NOT HARDCAP_LIBELF OR decoder MATCHES NOTFOUND OR NOT CMAKE_SIZEOF_VOID_P EQUAL 8)
  message(STATUS "The hardcap command is left out: it needs a 64-bit target, CLI11, nlohmann/json, "
                 "libdw and on x86-64 Zydis 4 (Debian: libcli11-dev nlohmann-json3-dev libdw-dev libzydis-dev)")
  return()
endif()

# The recorder's sources, except for the two that are not built with -fno-exceptions.
set(recorder_sources
  preload/capped_heap.cpp preload/frame_layout_aarch64.cpp preload/frame_layout_x86_64.cpp
  preload/interpose_launching.cpp preload/interpose_scheduling.cpp preload/known_modules.cpp
  preload/patches.cpp preload/recorder_mutex.cpp preload/request_client.cpp
  preload/scratch_stack.cpp preload/sizes.cpp preload/stack_counts.cpp preload/start_up.cpp
  preload/strays.cpp preload/stubs_aarch64.cpp preload/stubs_x86_64.cpp preload/size_statistics.cpp
  preload/unwinder.cpp)
add_library(hardcap-recorder MODULE ${recorder_sources}
  preload/interpose_allocation.cpp preload/return_trampolines.cpp)
set_target_properties(hardcap-recorder PROPERTIES CXX_VISIBILITY_PRESET hidden)
target_include_directories(hardcap-recorder PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(hardcap-recorder PRIVATE hardcap)
# The recorder runs inside other programs, so it is optimised and unsanitized in every build type.
# interpose_launching.cpp relies on tail calls, and unwinder.cpp on small, fast frames.
target_compile_options(hardcap-recorder PRIVATE -O2 -fno-sanitize=all -fno-builtin-malloc -fno-plt
  -fno-lto)
# Cancelling a thread unwinds its stack. With exceptions on, that would call std::terminate at the
# first noexcept function, where it must pass through as it does in C. Only operator new has to throw.
set_source_files_properties(${recorder_sources} PROPERTIES COMPILE_OPTIONS -fno-exceptions)
# The recorder changes return addresses, which an x86-64 shadow stack or AArch64 pointer
# authentication would reject. return_trampolines.cpp must not touch the vector registers, since it
# runs while they hold a call's arguments.
if(decoder)
  target_compile_options(hardcap-recorder PRIVATE -fcf-protection=none)
  set_source_files_properties(preload/return_trampolines.cpp PROPERTIES COMPILE_OPTIONS -mno-sse)
elseif(CMAKE_SYSTEM_PROCESSOR STREQUAL aarch64)
  target_compile_options(hardcap-recorder PRIVATE -mbranch-protection=none)
  set_source_files_properties(preload/return_trampolines.cpp PROPERTIES
    COMPILE_OPTIONS "-mgeneral-regs-only;-mno-outline-atomics")
endif()
# The program may contain hardcap too, and must not bind to the recorder's copy, so the symbols of
# static libraries are hidden. unwinder.cpp explains -static-libgcc, and capped_heap.cpp --wrap=write.
target_link_options(hardcap-recorder PRIVATE -static-libgcc LINKER:--exclude-libs,ALL LINKER:-z,now
  LINKER:--gc-sections LINKER:--wrap=write)

set(recorder_dir ${CMAKE_INSTALL_LIBDIR}/hardcap)
file(RELATIVE_PATH recorder_from_tool ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/hardcap)

# All of the command but main(), as a library so that tests can link it.
add_library(hardcap_commands STATIC
  check/allow_list.cpp check/checking.cpp check/command.cpp check/findings.cpp check/flame_graph.cpp
  check/function_rules.cpp check/json_report.cpp check/module_matches.cpp check/reports.cpp
  check/stray_grouping.cpp
  code/decoder_aarch64.cpp code/decoder_x86_64.cpp code/function_body.cpp code/merged_code.cpp
  code/watch_plan.cpp
  common/command_line.cpp common/files.cpp common/wording.cpp
  launcher/bypass_detector.cpp launcher/launcher.cpp launcher/process.cpp
  launcher/request_server.cpp launcher/signal_relay.cpp
  page/charts.cpp page/page.cpp
  run/command.cpp
  size/budget.cpp size/command.cpp size/measure.cpp size/profile.cpp size/profile_file.cpp
  size/replay.cpp size/reports.cpp
  symbols/addr2line.cpp symbols/debug_info.cpp symbols/die_names.cpp symbols/frame.cpp
  symbols/function_name.cpp symbols/line_table.cpp symbols/module_file.cpp symbols/module_set.cpp
  symbols/sections.cpp)
target_compile_definitions(hardcap_commands PRIVATE HARDCAP_RECORDER_DIRECTORY="${recorder_from_tool}"
  PUBLIC HARDCAP_VERSION="${PROJECT_VERSION}")
target_include_directories(hardcap_commands PUBLIC ${PROJECT_SOURCE_DIR}/src)
target_include_directories(hardcap_commands SYSTEM PUBLIC ${HARDCAP_LIBDW_INCLUDE} ${HARDCAP_ZYDIS_INCLUDE})
target_link_libraries(hardcap_commands PUBLIC hardcap
  PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json ${HARDCAP_LIBDW} ${HARDCAP_LIBELF} ${HARDCAP_ZYDIS})

# The target name `hardcap` belongs to the library, so only the output file has that name.
add_executable(hardcap-command main.cpp)
target_link_libraries(hardcap-command PRIVATE hardcap_commands)
add_dependencies(hardcap-command hardcap-recorder)
set_target_properties(hardcap-command PROPERTIES OUTPUT_NAME hardcap)
foreach(link hardcap-size hardcap-addr2line)
  add_custom_command(TARGET hardcap-command POST_BUILD
    COMMAND ${CMAKE_COMMAND} -E create_symlink hardcap $<TARGET_FILE_DIR:hardcap-command>/${link})
  list(APPEND links $<TARGET_FILE_DIR:hardcap-command>/${link})
endforeach()

if(HARDCAP_INSTALL)
  install(TARGETS hardcap-command)
  install(FILES ${links} TYPE BIN)
  install(TARGETS hardcap-recorder DESTINATION ${recorder_dir})
endif()
