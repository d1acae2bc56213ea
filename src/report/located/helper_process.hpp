// Processes that share our memory, and that the program does not see: they send it no SIGCHLD, and
// its wait() passes them by. Starting one copies no page table, and so undoes no prefault().
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace hardcap::detail {

struct program_run {
  const char* path;
  const char* const* arguments;
  const char* const* environment;
  // For its standard output. This and the run itself must lie in a shared mapping, because Valgrind
  // gives each helper a copy of all other memory.
  char* output;
  std::size_t room;
  int milliseconds_allowed;
  // The caller is a background task, which has left the program's cores already.
  bool is_in_background;

  std::size_t written;
  bool has_timed_out;
};

inline constexpr std::size_t helper_stack_bytes = 1 << 16;

// Waits for it, and kills it when its time is up. `stacks` has room for two.
void run_program(program_run& run, char* stacks) noexcept;

// A function that runs beside the program. It has no thread of the C library, so it may only
// compute and make system calls. All-zero bytes are an idle one.
class background_task {
 public:
  // False if a sanitizer or Valgrind would take such a process for one of the program's threads.
  static bool is_possible() noexcept;

  // False if it is still running, or cannot start.
  bool start(void (*task)(void*), void* argument) noexcept;
  // Whether it has ended. Does not wait.
  bool collect() noexcept;
  void kill() const noexcept;

 private:
  static int run(void* self) noexcept;

  pid_t process_;
  // The same, until it ends.
  std::atomic<pid_t> running_;
  void* memory_;
  std::size_t bytes_;
  void (*task_)(void*);
  void* argument_;
};

std::int64_t milliseconds_now() noexcept;

}  // namespace hardcap::detail
