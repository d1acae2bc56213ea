#pragma once

#include <atomic>

namespace hardcap::tool {

enum class activity { not_started, starting, idle, sizing, checking, capping, trying_out_new };

// Acquire pairs with the release in start_up().
extern std::atomic<activity> current_activity;
inline activity doing() noexcept { return current_activity.load(std::memory_order_acquire); }

// Finds the next functions and the tool. Other libraries' constructors run before ours, so every
// replaced function calls this first. That is before the program has a second thread.
void start_up() noexcept;

// A sanitizer, or a program's own malloc, calls dlsym when it is not ready for start_up().
void find_next_dlsym() noexcept;

inline void ensure_started() noexcept {
  if (doing() == activity::not_started) start_up();
}

// While a program's own `new` is being tried out: the block of the last call that was seen.
void note_trial(const void* block) noexcept;

// For `hardcap run`: puts a general heap in the place of the next malloc family. Ends the process
// if it cannot.
void install_capped_heap() noexcept;

}  // namespace hardcap::tool
