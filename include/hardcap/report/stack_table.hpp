// The distinct stacks that some code was called from, in a `located` build.
#pragma once

#include <hardcap/base/bits.hpp>
#include <hardcap/base/cells.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

struct known_stack;
struct module_origin;

// Lock-free, in mapped pages. All-zero bytes are an empty one. An entry is complete before
// anything points to it, so a fork may come at any moment.
class stack_table {
 public:
  struct finding {
    // Null if it is new and was not added, or if there is no memory.
    known_stack* stack;
    bool is_new;
  };

  // Finds this thread's stack, from `caller` up. A known one costs no system call.
  [[gnu::noinline]] finding note(const void* caller, std::size_t most_frames,
                                 bool may_add = true) noexcept;
  // Nothing may use it afterwards.
  void release() noexcept;

 private:
  struct chunk;

  void* reserve(std::size_t bytes) noexcept;
  const module_origin* origin_of(const void* code) noexcept;

  [[maybe_unused]] atomic_cell<known_stack*> root_;
  [[maybe_unused]] atomic_cell<module_origin*> modules_;
  [[maybe_unused]] atomic_cell<chunk*> chunks_;
};

}  // namespace hardcap::detail
