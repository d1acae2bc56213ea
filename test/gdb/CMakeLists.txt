# As users build: the program has debug information, and the library has none.
add_program(gdb_program gdb_program.cpp)
target_compile_options(gdb_program PRIVATE -O1 -g)
add_clang_object(gdb_clang.o gdb_program.cpp)
add_program(gdb_clang gdb_clang.o)
set_target_properties(gdb_clang PROPERTIES LINKER_LANGUAGE CXX)

add_suites(gdb_tests DRIVER SOURCES gdb_test.cpp)
target_compile_definitions(gdb_tests PRIVATE GDB="${HARDCAP_GDB}"
  SCRIPT="${PROJECT_SOURCE_DIR}/src/gdb/hardcap.py")
pass_path(gdb_tests GDB_PROGRAM gdb_program)
pass_path(gdb_tests GDB_CLANG gdb_clang)
