// Tells which of the signals that reach the tool have to be passed on to the program.
//
// The two share a process group, so that terminals and pipelines work. A signal to the group, or to
// every process of a service, reaches the program by itself; one to the tool's process does not.
// The kernel does not say which kind a signal was. So a *witness*, an idle process in the same
// group, is asked whether it has had the signal too.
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
  struct arrival {
    int number;
    pid_t sender;
    // That of sigqueue, if it was used.
    std::optional<sigval> value;
    bool has_reached_group;
  };

  // Blocks all signals, until it is destroyed.
  signal_relay();
  ~signal_relay();

  // While the program loads, so that it costs no time. The program has no handlers before the tool
  // answers it.
  void start_witness();

  const sigset_t& original_mask() const noexcept { return original_mask_; }
  pid_t witness() const noexcept { return witness_; }
  // Readable when a signal has come.
  int events() const noexcept { return signals_.get(); }

  // Call it often: a signal is held for a moment, since a sender may signal one process after the
  // other.
  std::optional<arrival> next();
  bool is_holding() const noexcept { return !held_.empty(); }

  // SIGKILL cannot be passed on, so if that ends the tool, the witness sends it to the program.
  // Zero is none.
  void set_program(pid_t process);
  // Stops the tool with that signal. The witness continues it if only the program is continued.
  void suspend_with_program(int signal);

 private:
  struct held_signal {
    signalfd_siginfo facts;
    bool has_reached_group;
    std::chrono::steady_clock::time_point due;
  };

  void take_new_signals();
  bool has_witness_had(const signalfd_siginfo& facts) const;

  sigset_t original_mask_{};
  descriptor signals_;
  descriptor line_;
  pid_t witness_ = 0;
  pid_t program_ = 0;
  std::deque<held_signal> held_;
};

// Lets a signal through while it lives.
class signal_unblocked : detail::immovable {
 public:
  explicit signal_unblocked(int number) noexcept;
  ~signal_unblocked() { sigprocmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

// Takes a signal's default action now, whether it is blocked or not.
void raise_by_default(int number);

}  // namespace hardcap::tool
