// What the table of thread variables needs in a program that sets any.
#if defined(__linux__)

#include <sys/syscall.h>
#include <unistd.h>

#include <hardcap/platform/forks.hpp>
#include <hardcap/platform/system.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {
namespace {

// An earlier fork handler may have started a thread in the child, so the kernel is asked.
bool is_of_a_lost_thread(const word_table::entry& each) noexcept {
  const std::uintptr_t number = each.key.load(std::memory_order_relaxed) - thread_identity();
  if (number < static_cast<unsigned>(variable_number::count)) return false;
  return syscall(SYS_tgkill, getpid(), each.stamp.load(std::memory_order_relaxed), 0) != 0;
}

// The forking thread reads its values first. That clears any which an earlier thread of its
// identity has left, and which in the child would pass for its own.
void forget_lost_threads(process_event event) noexcept {
  const errno_keeper kept;
  if (event == process_event::after_fork_in_child) {
    this_process().thread_variables.erase_if(&is_of_a_lost_thread);
  } else if (event == process_event::before_fork && may_be_in_a_scope()) {
    for (unsigned number = 0; number < static_cast<unsigned>(variable_number::count); ++number)
      read_thread_word(variable_number{number});
  }
}

// At load time, so that no real-time thread is the first to take a page fault in the table.
__attribute__((constructor(101))) void start_upkeep() {
  prefault(&this_process().thread_variables, sizeof(word_table));
  watch_forks<&forget_lost_threads>();
}

}  // namespace

void link_upkeep() noexcept {}

}  // namespace hardcap::detail

#endif
