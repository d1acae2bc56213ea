# Warnings that users turn on. Our headers are no system headers to them, so they must be clean.
set(users_warnings -Wnon-virtual-dtor -Wold-style-cast -Wmissing-declarations
  $<IF:$<CXX_COMPILER_ID:GNU>,-Wuseless-cast,-Wmissing-prototypes>)

add_library(clean_headers OBJECT every_header.cpp)
target_link_libraries(clean_headers PRIVATE hardcap::hardcap)
target_compile_options(clean_headers PRIVATE ${users_warnings} -O0 -Werror)
