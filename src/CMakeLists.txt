# Always static: the global heap must work before the loader has run any library's constructors.
add_library(hardcap STATIC
  block/thread_slots.cpp
  c/c_heap.cpp
  c/tables.cpp
  core/failure.cpp
  core/mutex.cpp
  core/output.cpp
  core/pages.cpp
  core/resource.cpp
  core/state.cpp
  core/statistics.cpp
  core/text.cpp
  debug/debug_heap.cpp
  debug/environment.cpp
  debug/injection.cpp
  global_malloc/process.cpp
  global_malloc/reallocate.cpp
  global_new/global_heap.cpp
  guard/partition_router.cpp
  guard/scopes.cpp
  guard/system_resource.cpp)
add_library(hardcap::hardcap ALIAS hardcap)

target_compile_features(hardcap PUBLIC cxx_std_17)
target_include_directories(hardcap PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# Lets a linker with --gc-sections drop what a small image does not use.
target_compile_options(hardcap PRIVATE -ffunction-sections -fdata-sections)

set(hardcap_link_flags "")
set(hardcap_compile_flags "")
if(UNIX)
  set_target_properties(hardcap PROPERTIES POSITION_INDEPENDENT_CODE ON)
endif()
if(UNIX OR WIN32)
  list(APPEND hardcap_link_flags -pthread)
endif()
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  target_sources(hardcap PRIVATE
    shared/errors.cpp
    shared/mutex.cpp
    shared/segment.cpp
    shared/segment_access.cpp
    shared/storage.cpp)
  # Exported, so that a plug-in with its own copy of this library shares the program's state.
  list(APPEND hardcap_link_flags -ldl -lrt
    -Wl,--export-dynamic-symbol=hardcap_process_state_v1
    -Wl,--export-dynamic-symbol=hardcap_thread_state_v1)
endif()
target_link_libraries(hardcap PUBLIC ${hardcap_link_flags})

if(HARDCAP_VALGRIND)
  target_compile_definitions(hardcap PUBLIC HARDCAP_VALGRIND)
  set(hardcap_compile_flags -DHARDCAP_VALGRIND)
endif()

if(HARDCAP_INSTALL)
  include(package/install.cmake)
endif()
if(HARDCAP_BUILD_TOOL AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
  add_subdirectory(size)
endif()
