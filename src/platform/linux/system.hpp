// What only Linux offers. The library and the command's recorder share it.
#pragma once

#include <array>
#include <cstddef>

namespace hardcap::detail {

// Makes private pages read as zeros in the child of a fork, before any fork handler runs. False
// before Linux 4.14.
bool wipe_on_fork(void* start, std::size_t bytes) noexcept;

using thread_name = std::array<char, 16>;

// How a report names a thread.
struct thread_label {
  static thread_label of_this_thread() noexcept;

  thread_name name;
  int id;
};

}  // namespace hardcap::detail
