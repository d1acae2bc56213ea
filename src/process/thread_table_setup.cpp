// Start-up work for the table of thread variables: prefaulting it, and registering the fork
// handlers that remove the entries of threads which a fork loses. This file is linked only into
// programs that use the table: see link_thread_table_setup().
#if defined(__linux__)

#include <sys/syscall.h>
#include <unistd.h>

#include <hardcap/platform/forks.hpp>
#include <hardcap/platform/system.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {
namespace {

// In the child of a fork, returns whether an entry belongs to a thread that is not in this process.
// An earlier fork handler may already have started new threads, so it asks the kernel about every
// entry but the calling thread's.
bool is_of_a_lost_thread(const word_table::entry& each) noexcept {
  const std::uintptr_t number = each.key.load(std::memory_order_relaxed) - thread_identity();
  if (number < static_cast<unsigned>(variable_number::count)) return false;
  return syscall(SYS_tgkill, getpid(), each.owner_id.load(std::memory_order_relaxed), 0) != 0;
}

// Before a fork, the forking thread reads each of its variables. That resets any value left by an
// earlier thread with the same identity, which the child could not tell from the thread's own.
void forget_lost_threads(process_event event) noexcept {
  const errno_keeper kept;
  if (event == process_event::after_fork_in_child) {
    this_process().thread_variables.erase_if(&is_of_a_lost_thread);
  } else if (event == process_event::before_fork && may_be_in_a_scope()) {
    for (unsigned number = 0; number < static_cast<unsigned>(variable_number::count); ++number)
      read_thread_word(variable_number{number});
  }
}

// Runs at load time, so that no real-time thread takes the first page fault in the table.
__attribute__((constructor(101))) void set_up_thread_table() {
  prefault(&this_process().thread_variables, sizeof(word_table));
  watch_forks<&forget_lost_threads>();
}

}  // namespace

void link_thread_table_setup() noexcept {}

}  // namespace hardcap::detail

#endif
