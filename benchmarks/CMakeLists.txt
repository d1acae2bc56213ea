find_package(benchmark REQUIRED)
find_package(nlohmann_json REQUIRED)
find_file(HARDCAP_ISO_639_3 iso_639-3.json PATH_SUFFIXES share/iso-codes/json REQUIRED)
find_package(Boost QUIET COMPONENTS container)
find_package(foonathan_memory QUIET)

# The mallocs are never linked. The driver preloads one into each process that measures it.
add_library(subjects STATIC peers.cpp subjects.cpp)
target_link_libraries(subjects PUBLIC hardcap benchmark::benchmark)
target_compile_options(subjects PRIVATE -fno-plt)
if(Boost_FOUND)
  target_compile_definitions(subjects PRIVATE HAVE_BOOST)
  target_link_libraries(subjects PRIVATE Boost::container)
endif()
if(foonathan_memory_FOUND)
  target_compile_definitions(subjects PRIVATE HAVE_FOONATHAN)
  target_link_libraries(subjects PRIVATE foonathan_memory)
endif()

foreach(program latency throughput worst_case)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE subjects)
  # Lazy binding would be charged to whichever call comes first.
  target_link_options(${program} PRIVATE LINKER:-z,now)
endforeach()

add_library(capped_malloc MODULE capped_malloc.cpp)
target_link_libraries(capped_malloc PRIVATE hardcap)

add_library(json_main OBJECT json.cpp)
target_compile_definitions(json_main PRIVATE ISO_639_3="${HARDCAP_ISO_639_3}")
target_link_libraries(json_main PUBLIC subjects nlohmann_json::nlohmann_json)
foreach(heap malloc buddy thread_cached thread_safe)
  add_executable(json_${heap})
  target_link_libraries(json_${heap} PRIVATE json_main)
  if(NOT heap STREQUAL "malloc")
    target_sources(json_${heap} PRIVATE json_heap.cpp)
    target_compile_definitions(json_${heap} PRIVATE HEAP_${heap})
  endif()
endforeach()

file(GENERATE OUTPUT compiler.txt CONTENT
  "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION} `${CMAKE_CXX_FLAGS_RELEASE}`")
