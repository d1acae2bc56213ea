find_package(Boost 1.74 QUIET COMPONENTS container unit_test_framework)
find_package(nlohmann_json 3.9 QUIET)

# Runs a shell command, in which $0 is the program, and matches its output followed by its status.
function(expect name program command pattern)
  add_test(NAME example.${name} COMMAND sh -c "${command}; echo status $?" $<TARGET_FILE:${program}>
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
  set_tests_properties(example.${name} PROPERTIES PASS_REGULAR_EXPRESSION "${pattern}\n$")
endfunction()

function(add_example_program name)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE hardcap::hardcap ${ARGN})
endfunction()

function(add_example name pattern)
  add_example_program(${name} ${ARGN})
  expect(${name} ${name} "\"$0\"" "${pattern}.*status 0")
endfunction()

add_example(audio_callback "^0 allocations")
add_example(bounded_cache "^[1-9][0-9] entries cached")
add_example(connection_budget "after 1[0-9] messages.*is served")
add_example(frame_arena "used 26400 of 65536")
add_example(guarded_upstream "Recycled 100 nodes.*the resource is locked")
add_example(pmr_containers "^100 readings fit.*Raise N")

add_example_program(budget_from_environment)
expect(budget_from_environment budget_from_environment "HEAP_KIB=17 \"$0\"; HEAP_KIB=lots \"$0\""
  "^512 readings fit in 16384 bytes\nHEAP_KIB must be a number.*status 2")

add_example_program(fail_closed)
expect(fail_closed fail_closed "\"$0\""
  "allocation 8 at [^\n]*\nhardcap: cannot allocate 32 bytes: all 8 blocks.*status 134")

add_example_program(steady_state)
target_compile_options(steady_state PRIVATE -g)
expect(steady_state steady_state "\"$0\" README.md" "Heap allocations after the lock: 0\n.*status 0")
expect(steady_state.answer steady_state [=[printf '\357\273\277To\302\240be, or\342\200\224not\r\nto BE to' | "$0" /dev/stdin]=]
  "7 words, 4 of them distinct.*\"to\", 3 times.*status 0")
expect(steady_state.violation steady_state "\"$0\" README.md --violate" 
  "is locked.*\nexamples/steady_state.cpp:[0-9]+: stray allocation of 24 bytes in [^\n]*densest_word.*status 134")
expect(steady_state.readme steady_state
  [=[grep -F "$("$0" README.md --violate 2>&1 | sed -n 's/, on thread.*//p')," README.md]=]
  "    examples/steady_state.cpp:[^\n]*\nstatus 0")
expect(steady_state.missing steady_state "\"$0\" missing" "missing: No such file.*status 1")
expect(steady_state.too_large steady_state "seq 50000 | \"$0\" /dev/stdin"
  "beyond this program's budget.*blocks<32768, 96> is full.*status 1")

if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  add_subdirectory(plug_in)
endif()

if(nlohmann_json_FOUND)
  add_example_program(budget_from_file nlohmann_json::nlohmann_json)
  expect(budget_from_file budget_from_file "\"$0\" examples/budget.json"
    "^1000 messages of 64 bytes fit\n20 messages of 1024 bytes fit\nstatus 0")
  expect(budget_from_file.saved budget_from_file "\"$0\" test/size/profile-v1.json" "bytes fit\nstatus 0")
  expect(budget_from_file.wrong budget_from_file
    [=[for edit in s/20/-1/ s/1024/32/; do sed $edit examples/budget.json | "$0" /dev/stdin; done]=]
    "count must be a whole number, and is -1\n.*strictly increasing block size.\nstatus 2")
endif()

if(Boost_FOUND)
  add_example(unit_test "No errors detected" Boost::unit_test_framework)
  add_example(boost_container "^5 blocks in use" Boost::container)
  add_example(oom_sweep "No errors detected" Boost::unit_test_framework)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    add_example(asio_handlers "^1000 messages, 2 blocks at most" Boost::headers)
    add_example_program(shared_producer Boost::headers)
    add_example_program(shared_consumer Boost::headers)
    expect(shared_memory shared_consumer
      "\"$<TARGET_FILE:shared_producer>\" hardcap-example-$$ & \"$0\" hardcap-example-$$"
      "freed in another.\n0 blocks left\nstatus 0")
  endif()
endif()
