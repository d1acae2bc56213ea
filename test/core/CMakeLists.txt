# Each mistake in compile_errors.cpp must give one readable error.
function(add_compile_error case message)
  add_test(NAME compile_error.${case}
    COMMAND ${CMAKE_CXX_COMPILER} -std=c++17 -fsyntax-only -I${PROJECT_SOURCE_DIR}/include
      -DCASE_${case} ${CMAKE_CURRENT_SOURCE_DIR}/compile_errors.cpp)
  set_tests_properties(compile_error.${case} PROPERTIES
    PASS_REGULAR_EXPRESSION "error: static.assert[^\n]*hardcap: [^\n]*${message}"
    FAIL_REGULAR_EXPRESSION "error: .*error: |warning: ")
endfunction()
add_compile_error(unsorted "strictly increasing")
add_compile_error(repeated "strictly increasing")
add_compile_error(empty "at least one size class")
add_compile_error(not_a_class "spill_upward comes first")
add_compile_error(no_blocks "at least one block")
add_compile_error(no_bytes "at least one byte")
add_compile_error(policy "the policy must be")
foreach(resource run_time_pool classes run_time_classes buddy run_time_buddy general run_time_general arena
                 run_time_arena linear_allocator)
  add_compile_error(policy_of_${resource} "the policy must be")
endforeach()
add_compile_error(no_slots "at least one slot")
add_compile_error(caches_for_one_pool "takes a size_class_resource")
add_compile_error(borrowed_storage "owns its storage")
add_compile_error(global_no_blocks "at least one block")
add_compile_error(too_large "address space")
add_compile_error(useless_heap "can never use this heap")
add_compile_error(useless_classes "can never use this heap")
add_compile_error(useless_class "")
set_tests_properties(compile_error.useless_class PROPERTIES
  PASS_REGULAR_EXPRESSION "warning: [^\n]*hardcap: `new` can never use a class"
  FAIL_REGULAR_EXPRESSION "error: |warning: .*warning: ")
add_compile_error(linear_malloc "realloc needs the size")
