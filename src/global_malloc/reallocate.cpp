#include <cstdlib>

#if defined(__GLIBC__)

#include <hardcap/global_malloc/functions.hpp>

namespace hardcap::detail {

void* reallocate_globally(resource& heap, void* pointer, std::size_t bytes,
                          const void* caller) noexcept {
  request wanted{bytes, default_alignment};
  wanted.caller = caller;
  // C programs shrink a block to give memory back. This also keeps each block in the class of its
  // current size, which is what hardcap-size counts on.
  wanted.wants_best_fit = true;
  if (!scope_admits(wanted)) return announced(wanted, nullptr);
  const std::size_t old_bytes = access::usable_size(heap, pointer);
  wanted.tentative = bytes <= old_bytes && !heap.is_locked();
  void* block = access::reallocate(heap, pointer, old_bytes, wanted, {});
  // If there is no room in a smaller class, the block is still large enough where it is.
  if (block == nullptr && wanted.tentative && !wanted.is_violation()) block = pointer;
  return announced(wanted, block);
}

}  // namespace hardcap::detail

#endif
