// Starts the program, without a shell, and supervises it and its descendants: forwards signals to
// them, reaps them, and stops them on request. The *first process* is the one that we start.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "signal_relay.hpp"

namespace hardcap::tool {

class process_tree {
 public:
  // Starts `command`, with our standard streams, and with the NAME=value pairs of `settings` added
  // to our environment. If `may_stop`, a SIGINT or SIGTERM to us is forwarded and also calls
  // stop(). Throws `error` if the program cannot be started.
  process_tree(const std::vector<std::string>& command, const std::vector<std::string>& settings,
               bool may_stop);

  pid_t first() const noexcept { return first_; }
  // A descriptor to poll, which is readable when a signal has arrived for update() to handle.
  int events() const noexcept { return relay_.events(); }

  // Reaps the processes that have ended, and forwards signals. Call it every few milliseconds.
  void update();
  // Begins to end the run. Each child that has not yet been asked to stop gets SIGTERM, and five
  // seconds later update() sends SIGKILL to those that are left.
  void stop();

  // The first process's status in waitpid's encoding, or nothing while it runs.
  std::optional<int> status() const noexcept { return status_; }
  // Whether a signal has arrived that update() has yet to forward.
  bool has_pending_signal() const noexcept { return relay_.is_holding(); }
  bool is_stopping() const noexcept { return stopping_since_.has_value(); }
  // Whether it was a signal to us that began the stopping.
  bool was_interrupted() const noexcept { return was_interrupted_; }
  // The signal of a fault or an abort that ended a process during the stopping, or zero.
  int crash_signal() const noexcept { return crash_signal_; }
  // The first process while it runs, and the orphaned descendants that have become our children.
  std::set<pid_t> living_children() const;

 private:
  void forward_signal(const signal_relay::received_signal& signal);
  void reap_children();

  signal_relay relay_;
  bool may_stop_;
  // Our children that are no part of the run: the witness (see signal_relay.hpp), and those of a
  // shell that exec'd us.
  std::set<pid_t> unrelated_children_;
  pid_t first_ = 0;
  std::optional<int> status_;
  std::optional<std::chrono::steady_clock::time_point> stopping_since_;
  bool was_interrupted_ = false;
  // Another SIGINT or SIGTERM came over half a second into the stopping, so SIGKILL is sent at
  // once.
  bool kills_at_once_ = false;
  int crash_signal_ = 0;
  std::set<pid_t> asked_to_stop_;
};

// Points the descriptors that we have inherited at /dev/null, except standard error and those for
// `kept_files`. The reader of a pipe then sees its end as soon as the program closes it, just as
// without the command.
void leave_descriptors_to_program(const std::vector<std::string>& kept_files);

// Returns the first line of a file under /proc, or an empty string if the process is gone.
std::string read_process_file(const std::string& path);

}  // namespace hardcap::tool
