// Starting a program, and watching over it and all that it starts. No shell is involved.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "signal_relay.hpp"

namespace hardcap::tool {

class process_family {
 public:
  // `settings` are NAME=value pairs for the environment. The standard streams are the caller's.
  // If `may_stop`, SIGINT and SIGTERM also call stop().
  process_family(const std::vector<std::string>& command, const std::vector<std::string>& settings,
                 bool may_stop);

  pid_t first() const noexcept { return first_; }
  // Readable when update() has something to do.
  int events() const noexcept { return relay_.events(); }

  // Collects the processes that have ended, and passes on signals. Call it every few milliseconds.
  void update();
  // Sends SIGTERM to each process that has not been asked yet, and SIGKILL five seconds later.
  void stop();

  // As waitpid gives it, once the first process has ended.
  std::optional<int> status() const noexcept { return status_; }
  // A signal has come, and update() has yet to deal with it.
  bool has_pending_signal() const noexcept { return relay_.is_holding(); }
  bool is_stopping() const noexcept { return stopping_since_.has_value(); }
  // Whether a signal made it stop.
  bool was_interrupted() const noexcept { return was_interrupted_; }
  // The signal of a fault or an abort that ended a process while it was stopping, or zero.
  int crash_signal() const noexcept { return crash_signal_; }
  // The first process, and those whose parents have left them to us.
  std::set<pid_t> living_children() const;

 private:
  void pass_on(const signal_relay::arrival& signal);
  void collect_ended();

  signal_relay relay_;
  bool may_stop_;
  // A shell may leave us children of its own.
  std::set<pid_t> strangers_;
  pid_t first_ = 0;
  std::optional<int> status_;
  std::optional<std::chrono::steady_clock::time_point> stopping_since_;
  bool was_interrupted_ = false;
  bool is_out_of_patience_ = false;
  int crash_signal_ = 0;
  std::set<pid_t> asked_to_stop_;
};

// Closes those that we have inherited, but for standard error and `kept_files`. A reader then sees
// the end of a pipe as soon as the program closes it.
void leave_descriptors_to_program(const std::vector<std::string>& kept_files);

// The first line of a small file under /proc, or nothing if the process is gone.
std::string read_process_file(const std::string& path);

}  // namespace hardcap::tool
