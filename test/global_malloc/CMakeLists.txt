add_suites(global_malloc_tests SOURCES global_malloc_test.cpp SUITES global_malloc)
target_compile_options(global_malloc_tests PRIVATE -fno-builtin)
target_compile_definitions(global_malloc_tests PRIVATE MANUAL="${PROJECT_SOURCE_DIR}/doc")

add_library(preload MODULE preload.cpp)
target_link_libraries(preload PRIVATE hardcap)
pass_path(global_malloc_tests PRELOAD preload)

foreach(macro NEW MALLOC)
  add_program(catches_${macro} catches_program.cpp)
  target_link_libraries(catches_${macro} PRIVATE Eigen3::Eigen)
  target_compile_definitions(catches_${macro} PRIVATE REPLACES_${macro})
  pass_path(global_malloc_tests CATCHES_${macro} catches_${macro})
endforeach()
