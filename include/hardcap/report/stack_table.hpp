// A set of distinct call stacks, in a `located` build. on_violation::report, the debug heap and
// allocates_nothing() use it to merge calls that come from the same place.
#pragma once

#include <hardcap/base/bits.hpp>
#include <hardcap/base/cells.hpp>
#include <hardcap/report/incident.hpp>

namespace hardcap::detail {

struct known_stack;
struct module_origin;

// The table is lock-free and keeps its entries in pages that it maps itself, so it can be used
// inside an allocation. A table of all zero bytes is empty. An entry is complete before anything
// points to it, so a fork at any moment leaves the child a consistent table.
class stack_table {
 public:
  struct lookup_result {
    // Null if the stack is new and was not added, because `may_add` was false or there is no
    // memory.
    known_stack* stack;
    bool is_new;
  };

  // Takes this thread's stack, from the return address `caller` outward, and looks it up. A new
  // stack is added if `may_add` is true. A stack that is already known costs no system call.
  [[gnu::noinline]] lookup_result note(const void* caller, std::size_t most_frames,
                                       bool may_add = true) noexcept;
  // Unmaps the table's memory. Neither the table nor its stacks may be used afterwards.
  void release() noexcept;

 private:
  struct chunk;

  // Returns zeroed memory from the newest chunk, or null.
  void* reserve(std::size_t bytes) noexcept;
  // Returns the table's record of the module that contains `code`, and adds it if it is new.
  // Returns null if no module contains the address, or if there is no memory.
  const module_origin* origin_of(const void* code) noexcept;

  [[maybe_unused]] atomic_cell<known_stack*> root_;
  [[maybe_unused]] atomic_cell<module_origin*> modules_;
  [[maybe_unused]] atomic_cell<chunk*> chunks_;
};

}  // namespace hardcap::detail
