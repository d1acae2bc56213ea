# Always static: the global heap must work before the loader has run any library's constructors.
add_library(hardcap STATIC
  block/borrowed_memory.cpp
  platform/posix/thread_end_hook.cpp
  block/thread_end_watch.cpp
  cache/thread_listener.cpp
  block/thread_slots.cpp
  c/c_heap.cpp
  c/tables.cpp
  core/asymmetric_fence.cpp
  platform/linux/dynamic_symbols.cpp
  core/failure.cpp
  platform/posix/forks.cpp
  report/located/frame_names.cpp
  core/interruptions.cpp
  platform/linux/modules.cpp
  platform/posix/mutex.cpp
  report/report.cpp
  core/pages.cpp
  heap/poison.cpp
  core/request.cpp
  heap/resource.cpp
  process/state.cpp
  core/statistics.cpp
  core/task_state.cpp
  base/text.cpp
  core/thread_identity.cpp
  process/thread_variable.cpp
  process/word_table.cpp
  report/located/helper_process.cpp
  report/located/namer.cpp
  report/located/report_table.cpp
  platform/linux/spare_cores.cpp
  core/report/stacks.cpp
  report/located/symbol_table.cpp
  report/located/writing.cpp
  debug/debug_heap.cpp
  debug/debug_holders.cpp
  debug/debug_leaks.cpp
  debug/debug_patterns.cpp
  debug/environment.cpp
  debug/injection.cpp
  general/heap_key.cpp
  global_malloc/glibc.cpp
  global_malloc/functions.cpp
  global_malloc/tuning.cpp
  platform/linux/bindings.cpp
  global_new/global_heap.cpp
  global_new/heap_record.cpp
  global_new/self_check.cpp
  guard/partition_router.cpp
  guard/scopes.cpp
  guard/system_resource.cpp
  linear/segment_base.cpp
  testing/allocates_nothing.cpp)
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
if(WIN32)
  target_sources(hardcap PRIVATE
    platform/windows/thread_end_hook.cpp
    platform/windows/system.cpp
    platform/windows/threads.cpp
    platform/windows/bindings.cpp)
endif()
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  target_sources(hardcap PRIVATE
    shared/errors.cpp
    shared/mapping.cpp
    shared/mutex.cpp
    shared/pool.cpp
    shared/segment.cpp
    shared/segment_access.cpp
    shared/segment_file.cpp
    shared/storage.cpp)
  # With -static-libstdc++, no library asks the linker for the program's `new`, yet a plug-in must
  # find it; and with a version script, GNU ld exports only what it is told to.
  # Each name is spelled out, since gold and pkg-config take no pattern.
  set(size j)
  if(CMAKE_SIZEOF_VOID_P EQUAL 8)
    set(size m)
  endif()
  set(exports malloc free calloc realloc aligned_alloc memalign posix_memalign valloc pvalloc
    malloc_usable_size)
  foreach(aligned "" St11align_val_t)
    foreach(form nw${size}${aligned} na${size}${aligned} dlPv${aligned} daPv${aligned})
      list(APPEND exports _Z${form} _Z${form}RKSt9nothrow_t)
    endforeach()
    list(APPEND exports _ZdlPv${size}${aligned} _ZdaPv${size}${aligned})
  endforeach()
  list(JOIN exports ",--export-dynamic-symbol=" exports)
  list(APPEND hardcap_link_flags -ldl -lrt -Wl,--export-dynamic-symbol=${exports})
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
  add_subdirectory(tool)
endif()
