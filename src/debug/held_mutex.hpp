#pragma once

#include <optional>

#include <hardcap/debug/debug_heap.hpp>
#include <hardcap/heap/released_on_abort.hpp>

namespace hardcap::detail {

// The upstream is called under the mutex, and may call a failure handler that comes back here. The
// records are in order at each such call, so that thread goes in again. A signal handler could come
// at any other moment, and has to wait.
class debug_heap::held_mutex {
 public:
  explicit held_mutex(const debug_heap& heap, const void* caller = nullptr) noexcept
      : heap_{const_cast<debug_heap&>(heap)} {
    if (released_on_abort::is_held(&heap)) return;
    const bool was_abandoned = heap_.mutex_.lock(caller);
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
  std::optional<released_on_abort> release_;
};

}  // namespace hardcap::detail
