// All mutable state that is not inside a resource.
//
// It is two symbols with C names, which the link flags export from the executable. Every shared
// library then binds to that one copy, even if it carries its own copy of hardcap's code.
#pragma once

#include <hardcap/core/cells.hpp>
#include <hardcap/core/config.hpp>
#include <hardcap/core/failure.hpp>

namespace hardcap {
class resource;
}

namespace hardcap::detail {

struct allocation_rule;

inline constexpr unsigned max_thread_slots = 256;
inline constexpr unsigned slot_declined = max_thread_slots;
inline constexpr unsigned slot_unassigned = max_thread_slots + 1;

// Constant-initialised and trivially destructible, so it is usable at any point of a thread's life.
struct thread_state {
  allocation_rule* innermost_rule;
  const request* failure_being_handled;
  unsigned cache_slot;
  unsigned parking_lane;
  unsigned integrity_level;
  bool exempt_from_injection;
  bool building_global_heap;
};

struct process_state {
  atomic_cell<failure_handler> handler;
  atomic_cell<resource*> global_heap;
  // Set when malloc itself is replaced, to the functions that it displaced.
  void* (*next_malloc)(std::size_t);
  void (*next_free)(void*);
  // Set by the first copy of hardcap that needs thread caches.
  atomic_cell<void*> cache_registry;
};

}  // namespace hardcap::detail

extern "C" {
HARDCAP_DETAIL_EXPORT extern HARDCAP_DETAIL_THREAD_LOCAL hardcap::detail::thread_state
    hardcap_thread_state_v1;
HARDCAP_DETAIL_EXPORT extern hardcap::detail::process_state hardcap_process_state_v1;
}

namespace hardcap::detail {

inline thread_state& this_thread() noexcept { return hardcap_thread_state_v1; }
inline process_state& this_process() noexcept { return hardcap_process_state_v1; }

// Sets a variable until the end of the scope. The barriers keep the compiler from dropping the
// pair of stores around a `new`, which it believes cannot read them.
template <class T>
class scoped_value {
 public:
  scoped_value(T& variable, T value) noexcept : variable_{variable}, previous_{variable} {
    assign(value);
  }
  scoped_value(const scoped_value&) = delete;
  scoped_value& operator=(const scoped_value&) = delete;
  ~scoped_value() { assign(previous_); }

 private:
  void assign(T value) noexcept {
    compiler_barrier();
    variable_ = value;
    compiler_barrier();
  }

  T& variable_;
  T previous_;
};

}  // namespace hardcap::detail
