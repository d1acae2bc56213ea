// Runs a program with the preloaded library, and serves that library's requests.
#pragma once

#include <set>

#include "tool/common/files.hpp"
#include "tool/common/protocol.hpp"
#include "tool/symbols/module_set.hpp"

namespace hardcap::tool {

// What a command does during the run.
class run_observer {
 public:
  virtual ~run_observer() = default;

  // Before the program starts.
  virtual void configure(control_page& control) = 0;
  // Once for each file, before its code runs. Fills in the counts, and returns the descriptor of
  // the module's ranges and watch points, or -1.
  virtual int plan_for(module_file& /*module*/, bool /*is_executable*/, module_reply& /*reply*/) {
    return -1;
  }
  // Before each request is answered, and whenever the tool wakes. False once the run is to end.
  virtual bool keep_time(control_page& /*control*/) { return true; }
  virtual void explain_refusal(const named_stack& /*stack*/, const refusal_stack& /*facts*/,
                               std::uint64_t /*bytes*/) {}
  // About every 10 ms, with the processes that are known to have the library.
  virtual void tick(control_page& /*control*/, const std::set<pid_t>& /*processes*/) {}
  // Again and again while its process runs, oldest first. True if it found work.
  virtual bool follow(const shared_memory& /*results*/) { return false; }
  // When the process that wrote it has ended, or the run has. The program may have damaged it.
  virtual void collect(const shared_memory& /*results*/, const std::string& /*program*/) {}
  virtual void finish(const control_page& /*control*/) {}
};

struct launch_options {
  std::vector<std::string> command;
  // The files that the tool writes afterwards, which may be descriptors such as /dev/stdout.
  std::vector<std::string> outputs;
  // Otherwise, processes that outlive the program get two seconds.
  bool waits_for_daemons = false;
};

struct run_outcome {
  // The signal that killed the program, or zero.
  int signal = 0;
  int exit_status = 0;
  // The tool has told the program to stop: since it was interrupted itself, or since time was up.
  bool was_stopped = false;
  bool is_partial = false;
  // The signal of a crash while it was stopping, or zero.
  int crash_signal = 0;
  // A process was ended before it could get round the cap.
  bool was_refused = false;
  double seconds = 0;
  // Why allocations may have gone unseen. Each is a sentence.
  std::set<std::string> blind_spots;

  // How the program failed, and how it crashed while it was stopping; or nothing.
  std::string failure() const;
  std::string crash() const;
  // As a shell gives it.
  int status() const { return signal != 0 ? 128 + signal : exit_status; }
};

run_outcome run_with_library(const launch_options& options, module_set& modules,
                             run_observer& observer);

}  // namespace hardcap::tool
