// Starting a program, and watching over it and all that it starts. No shell is involved.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <csignal>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tool/common/files.hpp"

namespace hardcap::tool {

class process_family {
 public:
  // `settings` are NAME=value pairs for the environment. The standard streams are the caller's.
  process_family(const std::vector<std::string>& command, const std::vector<std::string>& settings);
  process_family(const process_family&) = delete;
  process_family& operator=(const process_family&) = delete;
  ~process_family();

  pid_t first() const noexcept { return first_; }
  // Readable when update() has something to do.
  int events() const noexcept { return signals_.get(); }

  // Collects the processes that have ended, and passes on a request to stop. A program that does
  // not heed one in five seconds, or a second one, is killed.
  void update();

  // As waitpid gives it, once the first process has ended.
  std::optional<int> status() const noexcept { return status_; }
  bool was_interrupted() const noexcept { return interrupted_at_.has_value(); }
  // The first process, and those whose parents have left them to us.
  std::set<pid_t> living_children() const;

 private:
  void signal_children(int number);

  sigset_t original_mask_{};
  descriptor signals_;
  // A shell may leave us children of its own.
  std::set<pid_t> strangers_;
  pid_t first_ = 0;
  std::optional<int> status_;
  std::optional<std::chrono::steady_clock::time_point> interrupted_at_;
  std::set<pid_t> asked_to_stop_;
};

// The first line of a small file under /proc, or nothing if the process is gone.
std::string read_process_file(const std::string& path);

}  // namespace hardcap::tool
