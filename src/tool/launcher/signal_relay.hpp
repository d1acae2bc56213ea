// Decides which of the signals that reach the command must be forwarded to the program.
//
// The program should get each signal exactly once. It shares the command's process group, so that
// terminals and pipelines work. A signal to that group, or to every process of a service, therefore
// reaches the program by itself, while a signal to the command alone must be forwarded. The kernel
// does not tell the receiver which of the two it was.
//
// So the command keeps a *witness*: an idle child in the same group, with all signals blocked. If
// the same signal from the same sender is pending in the witness, it was sent to the whole group.
#pragma once

#include <sys/signalfd.h>
#include <sys/types.h>

#include <chrono>
#include <csignal>
#include <deque>
#include <optional>

#include "tool/common/files.hpp"

namespace hardcap::tool {

class signal_relay : detail::immovable {
 public:
  // A signal that the command has received.
  struct received_signal {
    int number;
    pid_t sender;
    // The value that came with it, if it was sent by sigqueue.
    std::optional<sigval> value;
    // The witness got it too, so the members of our process group already have it.
    bool has_reached_group;
  };

  // Blocks all signals for the relay's lifetime, and reads them from a signalfd instead.
  signal_relay();
  ~signal_relay();

  // Call this just after the program has been started, so that it overlaps with the program's
  // loading. That is early enough: the program installs no handler before the command has answered
  // its recorder.
  void start_witness();

  // The signal mask from before the relay, which the program should start with.
  const sigset_t& original_mask() const noexcept { return original_mask_; }
  pid_t witness() const noexcept { return witness_; }
  // A descriptor to poll, which is readable when a signal has arrived.
  int events() const noexcept { return signals_.get(); }

  // Returns the next signal that is due, if any. Call it often. Each signal is held for 10 ms
  // first, because a sender may be signalling the processes one by one, and not have reached the
  // witness.
  std::optional<received_signal> next();
  bool is_holding() const noexcept { return !held_.empty(); }

  // Tells the witness which process the program is, or that there is none if `process` is zero.
  // SIGKILL cannot be forwarded, so the witness kills the program if the command dies.
  void set_program(pid_t process);
  // Suspends the command with the signal that has suspended the program, and returns once it is
  // continued. If only the program gets SIGCONT, the witness notices and continues the command.
  void suspend_with_program(int signal);

 private:
  struct held_signal {
    signalfd_siginfo info;
    bool has_reached_group;
    std::chrono::steady_clock::time_point due;
  };

  void read_new_signals();
  bool is_pending_in_witness(const signalfd_siginfo& info) const;

  sigset_t original_mask_{};
  descriptor signals_;
  // Our end of the socket pair to the witness.
  descriptor witness_socket_;
  pid_t witness_ = 0;
  pid_t program_ = 0;
  std::deque<held_signal> held_;
};

// Unblocks one signal for the object's lifetime.
class signal_unblocked : detail::immovable {
 public:
  explicit signal_unblocked(int number) noexcept;
  ~signal_unblocked() { sigprocmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

// Raises a signal with its default action, even if it is blocked or has a handler.
void raise_by_default(int number);

}  // namespace hardcap::tool
