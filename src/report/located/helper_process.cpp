// Implements helper_process.hpp with clone(CLONE_VM). It makes raw system calls, because sanitizers
// and other tools replace the C library's wrappers.
#include <hardcap/report/incident.hpp>

#if HARDCAP_DETAIL_LOCATED

#include "helper_process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <ctime>

#include <hardcap/platform/system.hpp>
#include <hardcap/platform/thread_identity.hpp>

#include "../../platform/linux/modules.hpp"
#include "../../platform/linux/spare_cores.hpp"
#include "../../platform/sanitizer.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier): the runtimes' names.
extern "C" __attribute__((weak)) void __tsan_init();
#if defined(__GLIBC__)
extern "C" int __clone(int (*run)(void*), void* stack, int flags, void* argument, ...) noexcept;
#else
#define __clone clone
#endif
// NOLINTEND(bugprone-reserved-identifier)

// For code that runs in a helper process, which the sanitizers' runtimes do not know about.
#define HARDCAP_DETAIL_NO_SANITIZE __attribute__((no_sanitize("address", "thread", "undefined")))

namespace hardcap::detail {
namespace {

// Closes every descriptor from `first_closed` up. A helper must not keep the program's sockets
// open.
HARDCAP_DETAIL_NO_SANITIZE void close_from(int first_closed) noexcept {
#if defined(SYS_close_range)
  if (syscall(SYS_close_range, first_closed, ~0U, 0) == 0) return;
#endif
  for (int descriptor = first_closed; descriptor < 1024; ++descriptor)
    syscall(SYS_close, descriptor);
}

// What run_program() passes to its two helpers.
struct supervision {
  program_run& run;
  spare_cores cores;
  char* stack_top;
  // NOLINTNEXTLINE(modernize-avoid-c-arrays): a sanitizer would instrument std::array's members.
  int pipe_ends[2];
};

// The second helper, which executes the external program with its output going to the pipe.
HARDCAP_DETAIL_NO_SANITIZE int execute_program(void* argument) noexcept {
  const auto& self = *static_cast<supervision*>(argument);
  syscall(SYS_setpgid, 0, 0);
  syscall(SYS_dup3, self.pipe_ends[1], STDOUT_FILENO, 0);
  syscall(SYS_execve, self.run.path, self.run.arguments, self.run.environment);
  return 127;
}

// The first helper, which starts the external program, reads its output and kills it at the end. It
// exists because exec turns a helper into an ordinary child, which sends SIGCHLD and which wait()
// sees. So that child's parent must be this helper, and not the user's process.
HARDCAP_DETAIL_NO_SANITIZE int supervise(void* argument) noexcept {
  auto& self = *static_cast<supervision*>(argument);
  program_run& run = self.run;
  if (!run.is_in_background) self.cores.move_there(0);
  close_from(0);
  for (int stream = 0; stream < 3; ++stream) syscall(SYS_openat, AT_FDCWD, "/dev/null", O_RDWR);
  if (syscall(SYS_pipe2, self.pipe_ends, O_CLOEXEC) != 0) return 1;
  const int child =
      __clone(&execute_program, self.stack_top, CLONE_VM | CLONE_VFORK | SIGCHLD, &self);
  if (child < 0) return 1;
  syscall(SYS_close, self.pipe_ends[1]);
  // The time that is left. The raw ppoll system call counts it down.
  struct {
    long seconds;
    long nanoseconds;
  } left{run.milliseconds_allowed / 1000, run.milliseconds_allowed % 1000 * 1'000'000L};
  for (long got = 1; got > 0 && run.written < run.room;) {
    pollfd readable{self.pipe_ends[0], POLLIN, 0};
    run.has_timed_out = syscall(SYS_ppoll, &readable, 1, &left, nullptr, 0) == 0;
    if (run.has_timed_out) break;
    got = syscall(SYS_read, readable.fd, run.output + run.written, run.room - run.written);
    if (got > 0) run.written += static_cast<std::size_t>(got);
  }
  syscall(SYS_kill, -child, SIGKILL);
  syscall(SYS_wait4, child, nullptr, 0, nullptr);
  return 0;
}

// Calls wait4 for a helper. The result is above zero if the helper has ended, even if the user's
// program has already reaped it.
long collect_helper(pid_t process, unsigned options) noexcept {
  const long result = syscall(SYS_wait4, process, nullptr, __WCLONE | options, nullptr);
  return result < 0 && errno == ECHILD ? 1 : result;
}

// Runs `work` in a helper. This thread is suspended until the helper ends, so the helper can safely
// use this thread's errno.
void run_helper(int (*work)(void*), void* argument, char* stack_top) noexcept {
  const int helper = __clone(work, stack_top, CLONE_VM | CLONE_VFORK, argument);
  while (helper > 0 && collect_helper(helper, 0) < 0 && errno == EINTR) {
  }
}

// Returns whether orphaned descendants become children of this process.
bool adopts_orphans() noexcept {
  int is_subreaper = 0;
  syscall(SYS_prctl, PR_GET_CHILD_SUBREAPER, &is_subreaper);
  return is_subreaper != 0 || getpid() == 1;
}

}  // namespace

std::int64_t milliseconds_now() noexcept {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return std::int64_t{now.tv_sec} * 1000 + now.tv_nsec / 1'000'000;
}

// The helpers and the external program inherit the blocked signals.
void run_program(program_run& run, char* stacks) noexcept {
  const signals_deferred uninterrupted;
  supervision self{run, {}, stacks + helper_stack_bytes, {}};
  run_helper(&supervise, &self, stacks + 2 * helper_stack_bytes);
}

bool background_task::is_possible() noexcept {
  auto* const thread_sanitizer = &__tsan_init;
  return !has_address_sanitizer() && thread_sanitizer == nullptr && !is_under_valgrind();
}

int background_task::run(void* self) noexcept {
  const auto& task = *static_cast<background_task*>(self);
  close_from(STDERR_FILENO + 1);
  task.task_(task.argument_);
  return 0;
}

// The task cannot share the calling thread's control block, since that thread keeps running and may
// end. So it gets a zeroed stand-in, with enough room on both sides to cover errno, which lies at a
// fixed distance from the control block.
bool background_task::start([[maybe_unused]] void (*task)(void*),
                            [[maybe_unused]] void* argument) noexcept {
#if defined(__x86_64__) || defined(__aarch64__) || defined(__arm__) || defined(__riscv)
  if (!collect()) return false;
  const std::uintptr_t error_number = address_of(&errno);
  const std::uintptr_t self = thread_identity();
  const std::size_t reach =
      align_up(std::max(error_number, self) - std::min(error_number, self), page_alignment) +
      2 * page_alignment;
  bytes_ = 2 * helper_stack_bytes + 2 * reach;
  memory_ = map_zeroed(bytes_);
  if (memory_ == nullptr) return false;
  char* stack_top = static_cast<char*>(memory_) + helper_stack_bytes;
  auto* control_block = reinterpret_cast<void**>(stack_top + reach);
#if defined(__x86_64__)
  // The control block holds its own address twice: once for the compiler and once for the C
  // library.
  control_block[0] = control_block[2] = static_cast<void*>(control_block);
#endif
  task_ = task;
  argument_ = argument;
  struct launch {
    background_task& task;
    char* stack_top;
    void** control_block;
    spare_cores cores;
  } plan{*this, stack_top, control_block, {}};
  const auto clone_task = [](void* given) {
    const launch& own = *static_cast<launch*>(given);
    // The kernel stores the task's id here, and clears it when the task ends.
    auto* id = reinterpret_cast<pid_t*>(&own.task.running_);
    const int flags = CLONE_VM | CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
    own.task.process_ =
        std::max(__clone(&run, own.stack_top, flags, &own.task, id, own.control_block, id), 0);
    if (own.task.process_ != 0) own.cores.move_there(own.task.process_);
    return 0;
  };
  // If the user's program calls exec, even a child that was to send no signal sends SIGCHLD. So the
  // task should not be our child: it is started by a helper that ends at once, which makes it an
  // orphan. That is pointless if orphans come back to this process.
  const signals_deferred uninterrupted;
  if (adopts_orphans()) {
    clone_task(&plan);
  } else {
    run_helper(clone_task, &plan, static_cast<char*>(memory_) + bytes_);
  }
  if (process_ != 0) return true;
  unmap(memory_, bytes_);
#endif
  return false;
}

bool background_task::collect() noexcept {
  if (process_ == 0) return true;
  if (running_ != 0 || (adopts_orphans() && collect_helper(process_, WNOHANG) <= 0)) return false;
  process_ = 0;
  unmap(memory_, bytes_);
  return true;
}

void background_task::kill() const noexcept {
  if (const pid_t process = running_; process != 0) ::kill(process, SIGKILL);
}

}  // namespace hardcap::detail

#endif
