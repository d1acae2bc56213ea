find_path(HARDCAP_RELACY_DIR relacy/relacy.hpp REQUIRED)

function(add_explorer name)
  add_executable(${name} protocol.cpp)
  target_include_directories(${name} PRIVATE ${ARGN} ${PROJECT_SOURCE_DIR}/include)
  target_include_directories(${name} SYSTEM PRIVATE ${HARDCAP_RELACY_DIR})
  # Relacy switches stacks with longjmp, which the fortified one forbids.
  target_compile_options(${name} PRIVATE -O1 -U_FORTIFY_SOURCE)
endfunction()

add_explorer(protocol)
add_test(NAME protocol COMMAND protocol)

# To show that the check can fail, a copy of the headers gets a fault at each of these places. The
# variable MUTANT switches one on.
set(mutants ${CMAKE_CURRENT_BINARY_DIR}/mutants)
foreach(header bitmap parking)
  set(original ${PROJECT_SOURCE_DIR}/include/hardcap/block/${header}.hpp)
  file(READ ${original} ${header})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${original})
endforeach()

function(mutate name header before after)
  string(FIND "${${header}}" "${before}" position)
  if(position EQUAL -1)
    message(FATAL_ERROR "mutant ${name}: ${header}.hpp no longer contains: ${before}")
  endif()
  string(REPLACE "MUTANT" "is_mutant(\"${name}\")" after "${after}")
  string(REPLACE "${before}" "${after}" mutated "${${header}}")
  set(${header} "${mutated}" PARENT_SCOPE)
  add_test(NAME protocol.mutant.${name} COMMAND protocol_mutants ${header} 300000)
  set_tests_properties(protocol.mutant.${name} PROPERTIES
    ENVIRONMENT MUTANT=${name} PASS_REGULAR_EXPRESSION "FAULT")
endfunction()

macro(weaken name header constant weaker)
  mutate(${name} ${header} "constexpr std::memory_order ${constant} ="
    "inline const std::memory_order ${constant} = MUTANT ? std::memory_order_${weaker} :")
endmacro()

weaken(relaxed_claim bitmap claim_order relaxed)
weaken(relaxed_release bitmap release_order relaxed)
weaken(relaxed_handover parking handover_order relaxed)
mutate(acquire_only_path_check bitmap
  "if ((node_above<Level>(child).load(protocol_order) & bit_of(child)) == 0) return false"
  "if ((node_above<Level>(child).load(MUTANT ? std::memory_order_acquire : protocol_order) & bit_of(child)) == 0) return false")
mutate(no_recheck_when_closing bitmap
  "if (!is_exhausted<Level>(child)) parent.fetch_or"
  "if (!MUTANT && !is_exhausted<Level>(child)) parent.fetch_or")
mutate(no_recheck_after_reopening bitmap
  "if (Cells::concurrent && is_exhausted<0>(leaf))" "if (!MUTANT && is_exhausted<0>(leaf))")
mutate(skip_a_closing_child bitmap
  "return low(node) | high(node)" "return MUTANT ? low(node) : low(node) | high(node)")
mutate(check_only_the_lowest_level bitmap
  "return is_path_open<Level + 1>(" "return MUTANT || is_path_open<Level + 1>(")
mutate(no_second_look_at_the_lanes parking
  "(survey & news) != 0 ?" "!MUTANT && (survey & news) != 0 ?")
mutate(no_round_number parking
  "(idle + one_round)" "(idle + (MUTANT ? 0 : one_round))")

foreach(header bitmap parking)
  file(CONFIGURE OUTPUT ${mutants}/hardcap/block/${header}.hpp CONTENT "@${header}@" @ONLY)
endforeach()
add_explorer(protocol_mutants ${mutants})
# With no mutant switched on, the copy must pass, or the faults above would prove nothing.
add_test(NAME protocol.mutant.none COMMAND protocol_mutants all 10000)
