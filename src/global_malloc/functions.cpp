// The parts of the malloc replacement that are not templates and work with every supported C
// library.
#include <cstdlib>

#if defined(__GLIBC__) || (!defined(__unix__) && (defined(__NEWLIB__) || defined(__PICOLIBC__)))

#include <hardcap/global_malloc/functions.hpp>
#include <hardcap/global_malloc/tuning.hpp>

namespace hardcap::detail {

// C programs shrink a block in order to give memory back, so this asks for the best fit even if
// that moves the block. It also keeps each block in the size class of its current size, which
// `hardcap size` relies on.
void* attempt_realloc(resource& heap, void* pointer, request& wanted) noexcept {
  resize_request resizing{wanted, pointer, access::usable_size(heap, pointer, wanted.caller)};
  resizing.wants_best_fit = true;
  // Shrinking must not fail just because the smaller size class is full: the block is still large
  // enough where it is. So the request is only a trial, whose refusal is not counted.
  const bool may_stay = wanted.bytes <= resizing.old_bytes && !heap.is_locked();
  if (may_stay) resizing.why = purpose::trial;
  void* block = access::reallocate(heap, resizing);
  wanted.outcome = resizing.outcome;
  return block == nullptr && may_stay && !wanted.outcome.is_violation() ? pointer : block;
}

void* reallocate_globally(resource& heap, void* pointer, std::size_t bytes,
                          const void* caller) noexcept {
  request wanted{bytes, default_alignment, caller};
  return finish_request(wanted,
                        scope_admits(wanted) ? attempt_realloc(heap, pointer, wanted) : nullptr);
}

void print_heap_statistics(const resource& heap) noexcept {
  print_line(text{} << "hardcap: " << describe(heap.stats()).view());
}

}  // namespace hardcap::detail

#endif
