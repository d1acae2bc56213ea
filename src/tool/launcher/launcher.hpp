// Runs a program with the recorder preloaded, and serves the recorder's requests until the run
// ends. `check`, `size` and `run` all do that, and each supplies its own part as a run_observer.
#pragma once

#include <set>

#include "tool/common/files.hpp"
#include "tool/common/protocol.hpp"
#include "tool/symbols/module_set.hpp"

namespace hardcap::tool {

// The callbacks through which a subcommand takes part in a run.
class run_observer {
 public:
  virtual ~run_observer() = default;

  // Fills in the control page, before the program starts.
  virtual void configure(control_page& control) = 0;
  // Called once for each distinct module, while the process that loaded it waits. Fills in the
  // reply's counts, and returns the descriptor of the module's watch plan, or -1 if it has none.
  virtual int plan_for(module_file& /*module*/, bool /*is_executable*/, module_reply& /*reply*/) {
    return -1;
  }
  // Brings the control page's phase up to date. Called before each request is answered, and
  // whenever the command wakes. Returns false once the run's time is up, which stops the program.
  virtual bool update_phase(control_page& /*control*/) { return true; }
  // Prints the backtrace of the first allocation that the capped heap has refused.
  virtual void explain_refusal(const named_stack& /*stack*/, const refusal_stack& /*facts*/,
                               std::uint64_t /*bytes*/) {}
  // Called about every 10 ms, with the live processes that are known to have the recorder.
  virtual void tick(control_page& /*control*/, const std::set<pid_t>& /*processes*/) {}
  // Reads results while their process still runs. Called repeatedly for each piece of shared
  // memory, the oldest first. Returns true if it found work, so that the next call comes sooner.
  virtual bool follow(const shared_memory& /*results*/) { return false; }
  // Reads the final results in a piece of shared memory, once its process or the whole run has
  // ended. The program may have overwritten them, so they must be checked.
  virtual void collect(const shared_memory& /*results*/, const std::string& /*program*/) {}
  // Called last, when all results have been collected.
  virtual void finish(const control_page& /*control*/) {}
};

struct launch_options {
  // The program and its arguments.
  std::vector<std::string> command;
  // The files that the command will write after the run. If one is an inherited descriptor, such as
  // /dev/stdout, the command must keep that open.
  std::vector<std::string> outputs;
  // Whether to wait for processes that outlive the program. If not, they get two seconds to end.
  bool waits_for_daemons = false;
};

// How a run ended.
struct run_outcome {
  // The signal that killed the program, or zero.
  int signal = 0;
  int exit_status = 0;
  // The command told the program to stop, because it was interrupted itself or the time was up.
  bool was_stopped = false;
  // The command was interrupted, so the results cover only a part of the run.
  bool is_partial = false;
  // The signal with which a process crashed after it was told to stop, or zero.
  int crash_signal = 0;
  // Under `hardcap run`, a process was made to exit because it could not be held to the cap.
  bool had_uncappable_process = false;
  double seconds = 0;
  // The reasons why allocations may have gone unseen, each as a sentence for the user.
  std::set<std::string> blind_spots;

  // Describes the program's failure, as in "exited with status 3". Empty if it succeeded.
  std::string failure() const;
  // Describes the crash of `crash_signal`. Empty if there was none.
  std::string crash() const;
  // The program's exit status as a shell would report it.
  int status() const { return signal != 0 ? 128 + signal : exit_status; }
};

// Runs the program to its end, and adds the modules that it loads to `modules`. Throws `error` if
// it cannot be started.
run_outcome run_with_recorder(const launch_options& options, module_set& modules,
                              run_observer& observer);

}  // namespace hardcap::tool
