function(add_explorer name source)
  add_executable(${name} ${source})
  target_include_directories(${name} PRIVATE ${ARGN} ${PROJECT_SOURCE_DIR}/include)
  target_include_directories(${name} SYSTEM PRIVATE ${HARDCAP_RELACY_DIR})
  # Relacy switches stacks with longjmp, which the fortified one forbids.
  target_compile_options(${name} PRIVATE -Og -U_FORTIFY_SOURCE -Wno-misleading-indentation)
endfunction()

foreach(subject bitmap slot)
  add_explorer(${subject}_protocol ${subject}.cpp)
  add_test(NAME protocol.${subject} COMMAND ${subject}_protocol)
endforeach()

# To show that the check can fail, a copy of the headers gets a fault at each of these places. The
# variable MUTANT switches one on.
set(mutants ${CMAKE_CURRENT_BINARY_DIR}/mutants)
set(headers block/bitmap/bitmap.hpp block/bitmap/counted.hpp block/bitmap/one_word.hpp block/bitmap/summary.hpp
  general/cache_slot.hpp)
foreach(path ${headers})
  get_filename_component(header ${path} NAME_WE)
  set(original ${PROJECT_SOURCE_DIR}/include/hardcap/${path})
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
  add_test(NAME protocol.mutant.${name} COMMAND ${subject}_mutants 100000 ${header})
  set_tests_properties(protocol.mutant.${name} PROPERTIES
    ENVIRONMENT MUTANT=${name} PASS_REGULAR_EXPRESSION "FAULT")
endfunction()

macro(weaken name header constant weaker)
  mutate(${name} ${header} "constexpr std::memory_order ${constant} ="
    "inline const std::memory_order ${constant} = MUTANT ? std::memory_order_${weaker} :")
endmacro()

set(subject bitmap)
weaken(relaxed_claim bitmap claim_order relaxed)
weaken(relaxed_release bitmap release_order relaxed)
mutate(acquire_only_path_check summary
  "(nodes_[parent_of(place)].load(protocol_order) >>"
  "(nodes_[parent_of(place)].load(MUTANT ? std::memory_order_acquire : protocol_order) >>")
mutate(no_recheck_when_clearing summary
  "if (!is_exhausted()) parent.fetch_or" "if (!MUTANT && !is_exhausted()) parent.fetch_or")
mutate(no_recheck_after_flagging bitmap
  "stay flagged.\n    unflag_if_empty" "stay flagged.\n    if (!MUTANT) unflag_if_empty")
mutate(skip_a_clearing_child summary
  "| base::high(seen)" "| (MUTANT ? word{0} : base::high(seen))")
mutate(check_only_the_lowest_level summary "} while (place != 0)" "} while (!MUTANT && place != 0)")
# A thread takes a block by its hint, behind a search that then refuses.
mutate(a_hint_alone bitmap
  "!claim_announced(words_.control->search_epoch.load(protocol_order)) ||"
  "(!MUTANT && !claim_announced(words_.control->search_epoch.load(protocol_order))) ||")
mutate(no_second_look_at_the_epoch bitmap
  "if (control.search_epoch.load(protocol_order) != search_epoch)"
  "if (!MUTANT && control.search_epoch.load(protocol_order) != search_epoch)")
mutate(no_pending_version bitmap
  "(seen | payload_bits) + 1 + payload" "MUTANT ? payload : (seen | payload_bits) + 1 + payload")
mutate(replace_a_sticky_leaf bitmap "if ((seen & sticky) != 0 &&" "if (!MUTANT && (seen & sticky) != 0 &&")
mutate(drop_a_pending_block bitmap "if (has_free(old))" "if (!MUTANT && has_free(old))")

weaken(relaxed_counts counted proof_order relaxed)
mutate(release_counted_first counted "const word others ="
  "if (MUTANT) all.releases.fetch_add(1, proof_order); const word others =")
string(REPLACE "    all.releases.fetch_add" "    if (!is_mutant(\"release_counted_first\")) all.releases.fetch_add"
  counted "${counted}")
mutate(stale_releases counted "word claims = all.claims"
  "const word early = MUTANT ? all.releases.load(proof_order) : word{0}; word claims = all.claims")
string(REPLACE "claims - all.releases.load(proof_order)"
  "claims - (is_mutant(\"stale_releases\") ? early : all.releases.load(proof_order))" counted "${counted}")
mutate(reserve_beyond_capacity counted "if (seen == capacity) {" "if (!MUTANT && seen == capacity) {")

weaken(relaxed_word one_word state_order relaxed)
mutate(peak_of_the_last_claim one_word "raise_to(words.peak,"
  "if (MUTANT) words.peak.store(block + 1, std::memory_order_relaxed); raise_to(words.peak,")

set(subject slot)
mutate(no_heavy_fence cache_slot "!has_others ||" "MUTANT || !has_others ||")
mutate(no_revocation cache_slot "each.revoke();" "if (!MUTANT) each.revoke();")
mutate(no_flag cache_slot "in_call_.store(true," "in_call_.store(!MUTANT,")
mutate(flag_after_the_grant cache_slot "in_call_.store(!is_mutant"
  "Cache* const early = granted_.load(std::memory_order_relaxed); in_call_.store(!is_mutant")
string(REPLACE "work(*granted_.load(std::memory_order_relaxed))"
  "work(is_mutant(\"flag_after_the_grant\") ? *early : *granted_.load(std::memory_order_relaxed))"
  cache_slot "${cache_slot}")
mutate(relaxed_end_of_call cache_slot "(false, std::memory_order_release)"
  "(false, MUTANT ? std::memory_order_relaxed : std::memory_order_release)")
mutate(relaxed_look_at_the_flag cache_slot "(std::memory_order_acquire)"
  "(MUTANT ? std::memory_order_relaxed : std::memory_order_acquire)")
mutate(no_wait cache_slot "&& waits())" "&& !MUTANT && waits())")

foreach(path ${headers})
  get_filename_component(header ${path} NAME_WE)
  file(CONFIGURE OUTPUT ${mutants}/hardcap/${path} CONTENT "@${header}@" @ONLY)
endforeach()
foreach(subject bitmap slot)
  add_explorer(${subject}_mutants ${subject}.cpp ${mutants})
  # With no mutant switched on, the copy must pass, or the faults above would prove nothing.
  add_test(NAME protocol.mutant.none_in_${subject} COMMAND ${subject}_mutants 5000)
endforeach()
foreach(bitmap counted one_word)
  add_test(NAME protocol.${bitmap} COMMAND bitmap_protocol 30000 ${bitmap})
  add_test(NAME protocol.mutant.none_in_${bitmap} COMMAND bitmap_mutants 5000 ${bitmap})
endforeach()
