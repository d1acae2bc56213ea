# The first has the part of the library that takes a stack with debug information.
add_program(report_program report_program.cpp ${PROJECT_SOURCE_DIR}/src/report/located/report_table.cpp)
add_program(report_static report_program.cpp)
foreach(target report_program report_static)
  target_compile_options(${target} PRIVATE -g)
endforeach()
target_compile_definitions(report_static PRIVATE WITHOUT_PLUG_INS)
target_link_options(report_static PRIVATE -static)

add_clang_object(report_clang.o report_program.cpp)
add_program(report_clang report_clang.o)
set_target_properties(report_clang PROPERTIES LINKER_LANGUAGE CXX)

add_suites(report_tests DRIVER SOURCES reports_test.cpp)
pass_path(report_tests REPORT_PROGRAM report_program)
pass_path(report_tests REPORT_STATIC report_static)
pass_path(report_tests REPORT_CLANG report_clang)
pass_path(report_tests STRAY_PLUG_IN stray_plug_in)
target_compile_definitions(report_tests PRIVATE
  REPORT_SOURCE="${CMAKE_CURRENT_SOURCE_DIR}/report_program.cpp"
  STRAY_SOURCE="${PROJECT_SOURCE_DIR}/test/linking/stray_plug_in.cpp")
