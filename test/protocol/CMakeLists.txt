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
foreach(header bitmap summary)
  set(original ${PROJECT_SOURCE_DIR}/include/hardcap/block/bitmap/${header}.hpp)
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
  add_test(NAME protocol.mutant.${name} COMMAND protocol_mutants 100000)
  set_tests_properties(protocol.mutant.${name} PROPERTIES
    ENVIRONMENT MUTANT=${name} PASS_REGULAR_EXPRESSION "FAULT")
endfunction()

macro(weaken name header constant weaker)
  mutate(${name} ${header} "constexpr std::memory_order ${constant} ="
    "inline const std::memory_order ${constant} = MUTANT ? std::memory_order_${weaker} :")
endmacro()

weaken(relaxed_claim bitmap claim_order relaxed)
weaken(relaxed_release bitmap release_order relaxed)
mutate(acquire_only_path_check summary
  "(nodes_[parent_of(place)].load(protocol_order) >>"
  "(nodes_[parent_of(place)].load(MUTANT ? std::memory_order_acquire : protocol_order) >>")
mutate(no_recheck_when_closing summary
  "if (!is_exhausted()) parent.fetch_or" "if (!MUTANT && !is_exhausted()) parent.fetch_or")
mutate(no_recheck_after_opening bitmap
  "if (cells::concurrent) close_if_empty" "if (!MUTANT) close_if_empty")
mutate(skip_a_closing_child summary
  "| base::high(seen)" "| (MUTANT ? word{0} : base::high(seen))")
mutate(check_only_the_lowest_level summary "} while (place != 0)" "} while (!MUTANT && place != 0)")
# A thread takes a block by its hint, behind a search that then refuses.
mutate(a_hint_alone bitmap
  "!has_news(words_.control->survey.load(protocol_order)) ||"
  "(!MUTANT && !has_news(words_.control->survey.load(protocol_order))) ||")
mutate(no_second_look_at_the_survey bitmap
  "if (control.survey.load(protocol_order) != survey)"
  "if (!MUTANT && control.survey.load(protocol_order) != survey)")
mutate(no_cover_version bitmap
  "(seen | name_bits) + 1 + name" "MUTANT ? name : (seen | name_bits) + 1 + name")
mutate(move_a_pinned_cover bitmap "if ((seen & pinned) != 0 &&" "if (!MUTANT && (seen & pinned) != 0 &&")
mutate(uncover_a_free_block bitmap "if (has_free(old))" "if (!MUTANT && has_free(old))")

foreach(header bitmap summary)
  file(CONFIGURE OUTPUT ${mutants}/hardcap/block/bitmap/${header}.hpp CONTENT "@${header}@" @ONLY)
endforeach()
add_explorer(protocol_mutants ${mutants})
# With no mutant switched on, the copy must pass, or the faults above would prove nothing.
add_test(NAME protocol.mutant.none COMMAND protocol_mutants 5000)
