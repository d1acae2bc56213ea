if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=thread")
  leave_out(poison "neither AddressSanitizer nor Valgrind runs with ThreadSanitizer")
  return()
endif()

add_suites(poison_tests DRIVER SOURCES poison_test.cpp)

function(add_poison_program tool)
  add_program(poison_${tool} poison_program.cpp)
  target_compile_options(poison_${tool} PRIVATE -O0)
  pass_path(poison_tests POISON_${tool} poison_${tool})
endfunction()

# As users build it: the program has the sanitizer, and the library need not.
add_poison_program(asan)
target_compile_options(poison_asan PRIVATE -fsanitize=address)
target_link_options(poison_asan PRIVATE -fsanitize=address)

if(sanitized)
  leave_out("poison with Valgrind" "not under a sanitizer")
else()
  add_poison_program(valgrind)
  target_compile_definitions(poison_valgrind PRIVATE HARDCAP_VALGRIND)
endif()
