# Always static: the global heap must work before the loader has run any library's constructors.
add_library(hardcap STATIC
  block/borrowed_memory.cpp
  block/thread_end_hook.cpp
  block/thread_end_watch.cpp
  block/thread_listener.cpp
  block/thread_slots.cpp
  c/c_heap.cpp
  c/tables.cpp
  core/asymmetric_fence.cpp
  core/dynamic_symbols.cpp
  core/failure.cpp
  core/fork_safe_mutex.cpp
  core/frame_names.cpp
  core/interruptions.cpp
  core/modules.cpp
  core/mutex.cpp
  core/output.cpp
  core/pages.cpp
  core/poison.cpp
  core/request.cpp
  core/resource.cpp
  core/state.cpp
  core/statistics.cpp
  core/task_state.cpp
  core/text.cpp
  core/thread_identity.cpp
  core/thread_variable.cpp
  core/word_table.cpp
  core/report/helper_process.cpp
  core/report/namer.cpp
  core/report/report_table.cpp
  core/report/spare_cores.cpp
  core/report/stacks.cpp
  core/report/symbol_table.cpp
  core/report/writing.cpp
  debug/debug_heap.cpp
  debug/debug_holders.cpp
  debug/debug_leaks.cpp
  debug/debug_patterns.cpp
  debug/environment.cpp
  debug/injection.cpp
  general/heap_key.cpp
  global_malloc/process.cpp
  global_malloc/reallocate.cpp
  global_malloc/tuning.cpp
  global_new/bindings.cpp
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
    block/windows/thread_end_hook.cpp
    core/windows/pages.cpp
    core/windows/threads.cpp
    global_new/windows/bindings.cpp)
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
