// A scope that holds the debug heap's mutex.
//
// The debug heap calls its upstream under the mutex, and the upstream may call a failure handler
// that comes back to this heap. The records are consistent at each such call, so a thread that
// holds the mutex already may enter again. A signal handler could arrive at any other moment, when
// they are not, so signals are blocked for the length of the scope.
#pragma once

#include <optional>

#include <hardcap/debug/debug_heap.hpp>
#include <hardcap/heap/released_on_abort.hpp>

namespace hardcap::detail {

class debug_heap::held_mutex {
 public:
  explicit held_mutex(const debug_heap& heap, const void* caller = nullptr) noexcept
      : heap_{const_cast<debug_heap&>(heap)} {
    if (released_on_abort::is_held(&heap)) return;
    const bool was_abandoned = heap_.mutex_.lock(caller);
    // If the program aborts meanwhile, let go of the mutex, because a SIGABRT handler may allocate.
    release_.emplace(&heap, [](const void* held) noexcept {
      static_cast<const debug_heap*>(held)->mutex_.abandon();
    });
    if (was_abandoned) heap_.repair();
  }
  ~held_mutex() {
    if (!release_) return;
    release_.reset();
    heap_.mutex_.unlock();
  }

 private:
  [[maybe_unused]] signals_deferred signals_;
  debug_heap& heap_;
  // Empty if an outer scope on this thread holds the mutex.
  std::optional<released_on_abort> release_;
};

}  // namespace hardcap::detail
