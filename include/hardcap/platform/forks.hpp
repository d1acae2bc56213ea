// How the child of a fork learns that it is one. These handlers need no memory and work on any
// POSIX system, but miss a raw clone(). On Linux, wipe_on_fork() notices that too.
#pragma once

#include <hardcap/base/cells.hpp>
#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// What a heap is told if it serves the whole process.
enum class process_event { before_fork, after_fork_in_parent, after_fork_in_child, exit };

// Hidden, since the C library ties the handlers to the module that registers them.
HARDCAP_DETAIL_HIDDEN void add_fork_handlers(void (*before)(), void (*in_parent)(),
                                             void (*in_child)()) noexcept;

// In this process or in an ancestor. True where the C library does not tell.
bool may_have_had_threads() noexcept;

// From now on `Listener` hears of each fork, where there is such a thing.
template <void (*Listener)(process_event) noexcept>
HARDCAP_DETAIL_HIDDEN void watch_forks() noexcept {
  if constexpr (HARDCAP_DETAIL_POSIX) {
    add_fork_handlers([] { Listener(process_event::before_fork); },
                      [] { Listener(process_event::after_fork_in_parent); },
                      [] { Listener(process_event::after_fork_in_child); });
  }
}

// Other libraries' fork handlers may run in the child before ours, and allocate. So between the
// handlers, every caller asks the kernel which process it is in.
class fork_watch {
 public:
#if HARDCAP_DETAIL_POSIX
  // Acquire pairs with the release in finish_renewal().
  bool is_quiet() const noexcept { return forks_.load(std::memory_order_acquire) == 0; }

  // These say true to exactly one caller in a child, which must then call finish_renewal().
  bool must_renew() noexcept;
  bool must_renew_after(process_event event) noexcept;
  void finish_renewal() noexcept { forks_.store(0, std::memory_order_release); }

 private:
  std::atomic<unsigned> forks_{0};
  // Zero while a renewal is under way.
  std::atomic<int> parent_{0};
#else
  static bool is_quiet() noexcept { return true; }
  static bool must_renew() noexcept { return false; }
  static bool must_renew_after(process_event /*event*/) noexcept { return false; }
  static void finish_renewal() noexcept {}
#endif
};

}  // namespace hardcap::detail
