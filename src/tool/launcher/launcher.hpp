// Runs a program with the preloaded library, and serves that library's requests.
#pragma once

#include <memory>
#include <set>

#include "tool/common/files.hpp"
#include "tool/common/protocol.hpp"
#include "tool/symbols/module_set.hpp"

namespace hardcap::tool {

using range_lists = std::array<std::vector<code_range>, range_list_count>;

// What a command does during the run.
class run_observer {
 public:
  virtual ~run_observer() = default;

  // Before the program starts.
  virtual void configure(control_page& control) = 0;
  // Once for each file, before its code runs.
  virtual range_lists ranges_in(module_file& /*module*/) { return {}; }
  // About every 10 ms, with the processes that are known to have the library.
  virtual void tick(control_page& /*control*/, const std::set<pid_t>& /*processes*/) {}
  // Again and again while its process runs, oldest first. True if it found work.
  virtual bool follow(const shared_memory& /*results*/) { return false; }
  // When the process that wrote it has ended, or the run has. The program may have damaged it.
  virtual void collect(const shared_memory& results, const std::string& program) = 0;
  virtual void finish(const control_page& /*control*/) {}
};

struct launch_options {
  std::vector<std::string> command;
  // Otherwise, processes that outlive the program get two seconds.
  bool waits_for_daemons = false;
};

struct run_outcome {
  // The signal that killed the program, or zero.
  int signal = 0;
  int exit_status = 0;
  // The tool was asked to stop.
  bool is_partial = false;
  double seconds = 0;
  // Why allocations may have gone unseen. Each is a sentence.
  std::set<std::string> blind_spots;

  // How the program failed, or nothing.
  std::string failure() const;
  // As a shell gives it.
  int status() const { return signal != 0 ? 128 + signal : exit_status; }
};

run_outcome run_with_library(const launch_options& options, module_set& modules,
                             run_observer& observer);

}  // namespace hardcap::tool
