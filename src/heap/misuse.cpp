// The reports of bad pointers.
#include <hardcap/heap/misuse.hpp>

#include <hardcap/heap/access.hpp>

namespace hardcap::detail {

void abort_on(const char* pattern, const void* pointer, const char* name,
              const void* caller) noexcept {
  incident subject{pattern, caller, {address_of(pointer)}, incident::kind::bad_pointer, name};
  abort_with(subject);
}

void abort_on(misuse kind, const void* pointer, const char* name, const void* caller) noexcept {
  if (HARDCAP_DETAIL_POSIX && this_process().is_child_of_a_fork.load(std::memory_order_relaxed)) {
    report({wording("E49",
                    "this is the child of a fork, so the cause of what follows may also be a block "
                    "that was pinned for io_uring or RDMA while other threads allocated."),
            nullptr},
           backtrace_mode::none);
  }
  const auto what =
      kind == misuse::damaged_free_block ? incident::kind::damage : incident::kind::bad_pointer;
  incident subject{wording_of(kind), caller, {address_of(pointer)}, what, name};
  abort_with(subject);
}

bool may_throw() noexcept { return current_lock_check::get() == nullptr; }

}  // namespace hardcap::detail
