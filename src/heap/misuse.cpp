#include <hardcap/heap/misuse.hpp>

#include <hardcap/heap/access.hpp>

namespace hardcap::detail {
namespace {

const char* pattern_for(misuse kind) noexcept {
  switch (kind) {
    case misuse::foreign_pointer:
      return wording(
          "E40 @",
          "@ is a foreign pointer: it is not from this resource. Free it where it came from.");
    case misuse::interior_pointer:
      return wording("E41 @",
                     "@ is an interior pointer. Pass the address that the allocation returned.");
    case misuse::double_free:
      return wording("E42 @", "@ is already free: a double free, or a use after free.");
    case misuse::not_live:
      return wording("E43 @",
                     "@ is not a live block: a double free, or a foreign or interior pointer.");
    case misuse::overrun:
      return wording("E44 @",
                     "@ borders on a damaged header. Look for a write beyond the end of a block.");
    case misuse::damaged_free_block:
      break;
  }
  return wording("E45 @", "@ was written to after it was freed, and the free list is damaged.");
}

}  // namespace

void abort_on(misuse kind, const void* pointer, const char* name, const void* caller) noexcept {
  const bool is_damage = kind == misuse::damaged_free_block;
  incident subject{pattern_for(kind),
                   caller,
                   {address_of(pointer)},
                   is_damage ? incident::kind::damage : incident::kind::bad_pointer,
                   name};
#if HARDCAP_DETAIL_POSIX
  if (this_process().is_child_of_a_fork.load(std::memory_order_relaxed)) {
    report({wording("E49",
                    "this is the child of a fork, so the cause of what follows may also be a block "
                    "that was pinned for io_uring or RDMA while other threads allocated."),
            nullptr},
           sequel::nothing);
  }
#endif
  abort_with(subject);
}

bool may_throw() noexcept { return current_lock_check::get() == nullptr; }

}  // namespace hardcap::detail
