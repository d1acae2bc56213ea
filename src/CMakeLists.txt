# Each source is an object file of its own, so that a program links only those that it needs.
file(STRINGS hardcap.cpp sources REGEX "^#include")
list(TRANSFORM sources REPLACE "#include \"(.*)\"" "\\1")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS hardcap.cpp)

# Always static: the global heap must work before the loader has run any library's constructors.
add_library(hardcap STATIC ${sources})
add_library(hardcap::hardcap ALIAS hardcap)

target_compile_features(hardcap PUBLIC cxx_std_17)
target_include_directories(hardcap PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# Lets a linker with --gc-sections drop what a small image does not use.
target_compile_options(hardcap PRIVATE -ffunction-sections -fdata-sections)

# These run only at start-up, or for a scope or a failure, and every program links them.
set_source_files_properties(base/text.cpp heap/misuse.cpp heap/request.cpp heap/resource.cpp
  platform/common.cpp platform/linux/modules.cpp platform/linux/system.cpp platform/posix/system.cpp
  process/state.cpp process/thread_variable.cpp process/word_table.cpp report/message.cpp report/report.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release,RelWithDebInfo>:-Os>)

set(hardcap_link_flags "")
if(UNIX)
  set_target_properties(hardcap PROPERTIES POSITION_INDEPENDENT_CODE ON)
  # The loader then binds the library's imports at once, and not on a real-time thread's first call.
  target_compile_options(hardcap PRIVATE -fno-plt)
endif()
if(UNIX OR WIN32)
  list(APPEND hardcap_link_flags -pthread)
endif()
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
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

set(hardcap_definitions HARDCAP_REPORTS=${HARDCAP_REPORTS})
if(HARDCAP_VALGRIND)
  list(APPEND hardcap_definitions HARDCAP_VALGRIND)
endif()
target_compile_definitions(hardcap PUBLIC ${hardcap_definitions})

if(HARDCAP_INSTALL)
  include(package/install.cmake)
endif()
if(HARDCAP_BUILD_TOOL AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
  add_subdirectory(tool)
endif()
