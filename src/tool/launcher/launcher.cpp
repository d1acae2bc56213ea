#include "launcher.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <filesystem>
#include <list>
#include <map>

#include "bypass_detector.hpp"
#include "launch_tracker.hpp"
#include "process.hpp"
#include "request_server.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

namespace fs = std::filesystem;

// Finds the recorder's file: beside the command in a build tree, or under the library directory
// once installed.
class recorder_file {
 public:
  recorder_file() {
    const fs::path name = "libhardcap-recorder.so";
    const fs::path home = fs::read_symlink("/proc/self/exe").parent_path();
    path_ = fs::exists(home / name) ? home / name : home / HARDCAP_RECORDER_DIRECTORY / name;
    file_ = descriptor{open(path_.c_str(), O_RDONLY | O_CLOEXEC)};
    if (file_.get() < 0) throw error{"the recorder " + path_ + " is missing. Reinstall."};
    // LD_PRELOAD has no way to quote a space or a colon, so name the file by our descriptor.
    if (path_.find_first_of(" :") != std::string::npos) {
      path_ =
          "/proc/" + fs::read_symlink("/proc/self").string() + "/fd/" + std::to_string(file_.get());
    }
  }

  // Returns the environment entry that preloads the recorder, ahead of any other preloads.
  std::string setting() const {
    const char* others = std::getenv("LD_PRELOAD");
    return "LD_PRELOAD=" + path_ + (others != nullptr ? std::string{":"} + others : "");
  }

 private:
  std::string path_;
  descriptor file_;
};

// One run of a program. Its event loop serves requests, forwards signals and collects results.
class session {
 public:
  session(module_set& modules, run_observer& observer) : modules_{modules}, observer_{observer} {}

  run_outcome run(const launch_options& options) {
    const recorder_file recorder;
    process_tree tree{
        options.command, {recorder.setting(), server_.setting()}, job_ != control_page::task::cap};
    launches_.note_launch(static_cast<std::uint64_t>(tree.first()), options.command.front());
    first_ = tree.first();
    allow_many_files();
    leave_descriptors_to_program(options.outputs);
    std::uint64_t last_tick = 0;
    std::uint64_t deadline = UINT64_MAX;
    while (!tree.status() || tree.has_pending_signal() || !tree.living_children().empty()) {
      if (tree.status() && deadline == UINT64_MAX) deadline = nanoseconds_now() + 2'000'000'000;
      if (nanoseconds_now() > deadline && !options.waits_for_daemons && !tree.is_stopping()) break;
      bool is_busy = false;
      for (const result_memory& each : results_) is_busy = observer_.follow(each.memory) || is_busy;
      const bool has_work = is_busy || tree.has_pending_signal() || !unexamined_libraries_.empty();
      const bool was_woken =
          server_.serve(tree.events(), has_work ? 1 : 10,
                        [this](auto& request, auto& reply) { handle(request, reply); });
      if (!was_woken && !unexamined_libraries_.empty()) examine_libraries();
      tree.update();
      if (!observer_.update_phase(control()) && !tree.is_stopping()) {
        // If the program has ended and only its daemons are left, stopping those did not cause its
        // status.
        has_ended_by_itself_ = tree.status().has_value();
        tree.stop();
      }
      if (nanoseconds_now() < last_tick + 10'000'000) continue;
      last_tick = nanoseconds_now();
      collect([](pid_t owner) { return kill(owner, 0) != 0 && errno == ESRCH; });
      observer_.tick(control(), processes_);
    }
    finish(tree);
    return outcome_;
  }

 private:
  // A piece of shared memory that a process has requested for its results.
  struct result_memory {
    explicit result_memory(const recorder_request& request)
        : memory{request.number}, owner{request.sender}, program{request.text} {}

    shared_memory memory;
    pid_t owner;
    std::string program;
  };

  // The reply for one module, and the descriptor of its watch plan. It is kept for the next process
  // that loads the same file.
  struct module_answer {
    module_reply reply{};
    int plan = -1;
  };

  control_page& control() const { return *control_.as<control_page>(); }

  control_page::task configure() {
    control().start_time = nanoseconds_now();
    observer_.configure(control());
    return control().job;
  }

  // Raises our limit on descriptors, since we keep each module's file open. Call it after the
  // program has started, so that the program inherits the original limit.
  static void allow_many_files() {
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }

  void handle(recorder_request& request, const request_server::replier& reply) {
    // Reading a mapped module raises SIGBUS if its file has been truncated meanwhile. The handler
    // for that can only run while the signal is unblocked.
    const signal_unblocked sigbus_allowed{SIGBUS};
    observer_.update_phase(control());
    switch (request.kind) {
      case request_kind::recorder_loaded:
        launches_.settle_launch(request.number, request.text);
        // After an exec, the results of the process's previous program are final.
        collect([&request](pid_t owner) { return owner == request.sender; });
        processes_.insert(request.sender);
        return reply({}, control_.file());
      case request_kind::module: {
        module_answer answer = answer_for(request);
        answer.reply.must_exit =
            job_ == control_page::task::cap && bypasses_.is_involved_in_extension(answer.reply.id);
        outcome_.had_uncappable_process = outcome_.had_uncappable_process || answer.reply.must_exit;
        observer_.update_phase(control());
        return reply(answer.reply, answer.plan);
      }
      case request_kind::memory: {
        shared_memory& memory = results_.emplace_back(request).memory;
        processes_.insert(request.sender);
        reply({}, memory.file());
        return memory.close_file();
      }
      case request_kind::launch:
        launches_.note_launch(request.number, request.text);
        break;
      case request_kind::failed_launch:
        launches_.settle_launch(request.number, request.text);
        break;
      case request_kind::cannot_cap:
        outcome_.had_uncappable_process = true;
        [[fallthrough]];
      case request_kind::blind_spot:
        outcome_.blind_spots.insert(request.text);
        break;
      case request_kind::look_up: {
        examine_libraries();
        module_reply answer{};
        answer.must_exit = bypasses_.note_look_up(request.text) && job_ == control_page::task::cap;
        outcome_.had_uncappable_process = outcome_.had_uncappable_process || answer.must_exit;
        return reply(answer, -1);
      }
      case request_kind::message:
        pass_on_lines(request.text);
        break;
      case request_kind::refusal:
        // Reply first, so that the program does not wait while we look up the frames' names.
        reply({}, -1);
        return explain_refusal(request);
    }
    reply({}, -1);
  }

  void explain_refusal(const recorder_request& request) {
    refusal_stack refusal{};
    request.text.copy(reinterpret_cast<char*>(&refusal), sizeof refusal);
    const std::size_t count = std::min<std::size_t>(refusal.frame_count, refusal.frames.size());
    observer_.explain_refusal(
        modules_.symbolize({refusal.frames.data(), refusal.frames.data() + count}), refusal,
        request.number);
  }

  // Returns the answer to a `module` request. The work is done only the first time for each file.
  const module_answer& answer_for(recorder_request& request) {
    const std::uint32_t id = modules_.add(std::move(request.attached), request.text);
    if (id == 0)
      outcome_.blind_spots.insert("cannot read " + request.text + ", so it may hide a new.");
    const auto [entry, is_new] = answers_.try_emplace(id);
    module_answer& answer = entry->second;
    if (!is_new || id == 0) return answer;
    answer.reply.id = id;
    module_file& module = modules_.at(id);
    // `check` and the sampled stacks of `size` need symbols after the module is unloaded, when its
    // file may have been overwritten. So they keep its contents. The first process's executable is
    // exempt: the kernel does not let a running program be written to, and the run ends with it.
    const bool is_protected = request.number != 0 && request.sender == first_;
    if (!is_protected && (job_ == control_page::task::check || control().wants_stacks))
      module.copy_into_memory();
    // The program is waiting for this answer. So where the answer does not depend on the search for
    // bypasses, that search is put off until we are idle.
    if (request.number != 0 || job_ == control_page::task::cap) {
      answer.reply.own_new = bypasses_.note_module(module, request.number != 0);
    } else {
      unexamined_libraries_.push_back(&module);
    }
    answer.plan = observer_.plan_for(module, request.number != 0, answer.reply);
    return answer;
  }

  // Searches for bypasses in the libraries that answer_for() has put off.
  void examine_libraries() {
    const signal_unblocked sigbus_allowed{SIGBUS};
    for (const module_file* each : std::exchange(unexamined_libraries_, {}))
      bypasses_.note_module(*each, false);
  }

  // Forgets each process for which `is_done` is true, hands its results to the observer, and unmaps
  // them.
  template <class IsDone>
  void collect(IsDone is_done) {
    for (auto each = processes_.begin(); each != processes_.end();) {
      each = is_done(*each) ? processes_.erase(each) : std::next(each);
    }
    results_.remove_if([this](const result_memory& each) {
      if (processes_.count(each.owner) != 0) return false;
      observer_.collect(each.memory, each.program);
      return true;
    });
  }

  void finish(const process_tree& tree) {
    examine_libraries();
    outcome_.seconds = static_cast<double>(nanoseconds_now() - control().start_time) / 1e9;
    const int status = tree.status().value_or(0);
    outcome_.signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    outcome_.exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
    outcome_.was_stopped = tree.is_stopping() && !has_ended_by_itself_;
    outcome_.is_partial = tree.was_interrupted();
    outcome_.crash_signal = tree.is_stopping() ? tree.crash_signal() : 0;
    outcome_.blind_spots.merge(bypasses_.blind_spots());
    for (const pid_t child : tree.living_children()) {
      const std::string id = std::to_string(child);
      outcome_.blind_spots.insert("process " + id + " (" +
                                  read_process_file("/proc/" + id + "/comm") +
                                  ") is still running. To follow a daemon to its end, add --wait.");
    }
    for (const std::string& name : launches_.unseen()) {
      outcome_.blind_spots.insert(
          "the recorder was not loaded into " + name +
          ". It is statically linked, set-user-ID, built with a sanitizer or for another machine, "
          "was started without LD_PRELOAD, or could not start.");
    }
    if (control().lost_requests != 0) {
      outcome_.blind_spots.insert(
          "a process could not reach hardcap: it was out of descriptors or memory, or in a "
          "sandbox.");
    }
    const signal_unblocked sigbus_allowed{SIGBUS};
    collect([](pid_t /*owner*/) { return true; });
    observer_.finish(control());
  }

  module_set& modules_;
  run_observer& observer_;
  shared_memory control_{sizeof(control_page)};
  control_page::task job_ = configure();
  pid_t first_ = 0;
  bool has_ended_by_itself_ = false;
  request_server server_;
  launch_tracker launches_;
  bypass_detector bypasses_{job_};
  // The live processes that have the recorder.
  std::set<pid_t> processes_;
  std::list<result_memory> results_;
  std::map<std::uint32_t, module_answer> answers_;
  std::vector<const module_file*> unexamined_libraries_;
  run_outcome outcome_;
};

std::string signal_text(int signal) {
  return "signal " + std::to_string(signal) + " (" + strsignal(signal) + ")";
}

}  // namespace

std::string run_outcome::crash() const {
  return crash_signal != 0 ? "crashed with " + signal_text(crash_signal) + " while it was stopping"
                           : "";
}

std::string run_outcome::failure() const {
  if (signal != 0) return "was killed by " + signal_text(signal);
  return exit_status != 0 ? "exited with status " + std::to_string(exit_status) : "";
}

run_outcome run_with_recorder(const launch_options& options, module_set& modules,
                              run_observer& observer) {
  return session{modules, observer}.run(options);
}

}  // namespace hardcap::tool
