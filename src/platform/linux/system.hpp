// Services that only Linux offers. Both the library and the recorder use them.
#pragma once

#include <array>
#include <cstddef>

namespace hardcap::detail {

// Makes these private pages read as zeros in the child of a fork, even before any fork handler
// runs. Returns false before Linux 4.14.
bool wipe_on_fork(void* start, std::size_t bytes) noexcept;

using thread_name = std::array<char, 16>;

// The name and the kernel id by which a report identifies a thread.
struct thread_label {
  static thread_label of_this_thread() noexcept;

  thread_name name;
  int id;
};

}  // namespace hardcap::detail
