# Looks for all that the tests need, and lists in `missing_for_tests` what is not there.
find_package(Boost 1.74 QUIET COMPONENTS unit_test_framework container)
find_program(HARDCAP_PYTHON python3)
find_file(HARDCAP_ISO_639_3 iso_639-3.json PATH_SUFFIXES share/iso-codes/json)
set(packages Eigen3 nlohmann_json SQLite3)
set(files HARDCAP_PYTHON HARDCAP_ISO_639_3)

# A build with a sanitizer has none of the tests that need these.
if(HARDCAP_EXTENDED_TESTS AND NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize=")
  find_program(HARDCAP_CLANG NAMES clang++-19 clang++)
  find_program(HARDCAP_GDB gdb)
  find_path(HARDCAP_RELACY_DIR relacy/relacy.hpp)
  list(APPEND packages Catch2 doctest GTest spdlog yaml-cpp)
  list(APPEND files HARDCAP_CLANG HARDCAP_GDB HARDCAP_RELACY_DIR)
endif()

foreach(package ${packages})
  find_package(${package} QUIET)
endforeach()

set(missing_for_tests "")
foreach(each Boost ${packages} ${files})
  if(NOT ${each}_FOUND AND NOT ${each})
    list(APPEND missing_for_tests ${each})
  endif()
endforeach()
