// Starts the recorder, and says which mode it is in.
//
// The recorder is the library that the command preloads into the program. It interposes on `new`,
// the malloc family and a few other functions (interpose_*.cpp), and passes the allocations on to
// the code for the subcommand: strays.hpp for `check`, sizes.hpp for `size`, and capped_heap.cpp
// for `run`.
//
// Running inside another program's malloc sets four rules for this whole folder:
// - All state is constant-initialised and never destroyed, because allocation begins before
//   constructors run and goes on after destructors.
// - No state is thread-local, because that would enlarge the block that pthread_create allocates,
//   and so change what is measured.
// - The recorder never calls malloc for its own needs.
// - The program's stack may be tiny, so deep work runs on a *scratch stack* (scratch_stack.hpp).
#pragma once

#include <atomic>

namespace hardcap::tool {

// The recorder's mode. It is `idle` if it has no command to report to, and then only forwards each
// call. `testing_own_new` is the mode of the short-lived child that test_own_new() makes.
enum class recorder_mode {
  not_started,
  starting,
  idle,
  sizing,
  checking,
  capping,
  testing_own_new
};

// Acquire pairs with the release in start_up().
extern std::atomic<recorder_mode> current_mode;
inline recorder_mode mode() noexcept { return current_mode.load(std::memory_order_acquire); }

// Looks up the next functions, connects to the command, and chooses the mode. Other libraries'
// constructors run before the recorder's, so each interposed function but dlsym calls
// ensure_started() first. That includes pthread_create, so there is no second thread yet, and no
// mutex is needed.
void start_up() noexcept;

// Looks up the real dlsym, and starts nothing else. A sanitizer, or a program's own malloc, calls
// dlsym while it initialises itself, which is too early for start_up().
void find_next_dlsym() noexcept;

inline void ensure_started() noexcept {
  if (mode() == recorder_mode::not_started) start_up();
}

// In the mode `testing_own_new`, notes that the recorder has seen `block` being allocated.
void note_test_allocation(const void* block) noexcept;

// For `hardcap run`: creates the capped heap, and points the malloc family in `next` at it. Ends
// the process if it cannot.
void install_capped_heap() noexcept;

}  // namespace hardcap::tool
