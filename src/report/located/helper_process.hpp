// Runs work outside the user's threads, without the user's program noticing.
//
// Symbolizing a backtrace takes long and needs an external program. Starting a thread would
// allocate, and fork would make every page copy-on-write, which undoes prefault(). So the work is
// done in *helper processes*, which share our memory and so copy no page table. They send no
// SIGCHLD, and the program's wait() does not see them.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace hardcap::detail {

// The inputs and results of running one external program.
struct program_run {
  const char* path;
  const char* const* arguments;
  const char* const* environment;
  // The buffer for the program's standard output, of `room` bytes. Both it and this struct must lie
  // in a shared mapping, because Valgrind gives each helper its own copy of all other memory.
  char* output;
  std::size_t room;
  int milliseconds_allowed;
  // True if the caller is a background_task, which has already moved to the spare cores.
  bool is_in_background;

  // The results.
  std::size_t written;
  bool has_timed_out;
};

inline constexpr std::size_t helper_stack_bytes = 1 << 16;

// Runs the program and waits for it, but kills it when its time is up. `stacks` must have room for
// two stacks of helper_stack_bytes.
void run_program(program_run& run, char* stacks) noexcept;

// Runs a function in a helper process, concurrently with the program. The C library does not know
// that process as a thread, so the function may only compute and make system calls. An object of
// all zero bytes is idle.
class background_task {
 public:
  // Returns false under a sanitizer or Valgrind, which would mistake the helper for one of the
  // program's threads.
  static bool is_possible() noexcept;

  // Returns false if the previous task is still running, or if the new one cannot be started.
  bool start(void (*task)(void*), void* argument) noexcept;
  // Returns whether the task has ended, and if so frees its memory. It does not wait.
  bool collect() noexcept;
  void kill() const noexcept;

 private:
  static int run(void* self) noexcept;

  // The task's process id, or zero once it has been collected.
  pid_t process_;
  // The process id again, which the kernel sets to zero when the task ends.
  std::atomic<pid_t> running_;
  void* memory_;
  std::size_t bytes_;
  void (*task_)(void*);
  void* argument_;
};

std::int64_t milliseconds_now() noexcept;

}  // namespace hardcap::detail
