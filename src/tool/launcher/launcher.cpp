#include "launcher.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <filesystem>
#include <list>
#include <map>

#include "allocator_survey.hpp"
#include "launch_ledger.hpp"
#include "process.hpp"
#include "request_server.hpp"
#include "tool/common/error.hpp"
#include "tool/common/wording.hpp"

namespace hardcap::tool {
namespace {

namespace fs = std::filesystem;

// Beside the tool in a build tree, and under the library directory once installed.
class preloaded_library {
 public:
  preloaded_library() {
    const fs::path name = "libhardcap-recorder.so";
    const fs::path home = fs::read_symlink("/proc/self/exe").parent_path();
    path_ = fs::exists(home / name) ? home / name : home / HARDCAP_RECORDER_DIRECTORY / name;
    file_ = descriptor{open(path_.c_str(), O_RDONLY | O_CLOEXEC)};
    if (file_.get() < 0) throw error{"the recorder " + path_ + " is missing. Reinstall."};
    // LD_PRELOAD cannot quote its separators.
    if (path_.find_first_of(" :") != std::string::npos) {
      path_ =
          "/proc/" + fs::read_symlink("/proc/self").string() + "/fd/" + std::to_string(file_.get());
    }
  }

  std::string setting() const {
    const char* others = std::getenv("LD_PRELOAD");
    return "LD_PRELOAD=" + path_ + (others != nullptr ? std::string{":"} + others : "");
  }

 private:
  std::string path_;
  descriptor file_;
};

class session {
 public:
  session(module_set& modules, run_observer& observer) : modules_{modules}, observer_{observer} {}

  run_outcome run(const launch_options& options) {
    const preloaded_library library;
    process_family family{
        options.command, {library.setting(), server_.setting()}, job_ != control_page::task::cap};
    ledger_.launch(static_cast<std::uint64_t>(family.first()), options.command.front());
    first_ = family.first();
    allow_many_files();
    leave_descriptors_to_program(options.outputs);
    std::uint64_t last_tick = 0;
    std::uint64_t deadline = UINT64_MAX;
    while (!family.status() || family.has_pending_signal() || !family.living_children().empty()) {
      if (family.status() && deadline == UINT64_MAX) deadline = nanoseconds_now() + 2'000'000'000;
      if (nanoseconds_now() > deadline && !options.waits_for_daemons && !family.is_stopping())
        break;
      bool is_busy = false;
      for (const result_memory& each : results_) is_busy = observer_.follow(each.memory) || is_busy;
      const bool has_work = is_busy || family.has_pending_signal() || !unsurveyed_.empty();
      const bool was_woken =
          server_.serve(family.events(), has_work ? 1 : 10,
                        [this](auto& asked, auto& reply) { handle(asked, reply); });
      if (!was_woken && !unsurveyed_.empty()) survey_libraries();
      family.update();
      if (!observer_.keep_time(control()) && !family.is_stopping()) {
        // Only its daemons may be left, and then its status is its own.
        has_ended_by_itself_ = family.status().has_value();
        family.stop();
      }
      if (nanoseconds_now() < last_tick + 10'000'000) continue;
      last_tick = nanoseconds_now();
      collect([](pid_t owner) { return kill(owner, 0) != 0 && errno == ESRCH; });
      observer_.tick(control(), processes_);
    }
    finish(family);
    return outcome_;
  }

 private:
  struct result_memory {
    explicit result_memory(const library_request& asked)
        : memory{asked.number}, owner{asked.sender}, program{asked.text} {}

    shared_memory memory;
    pid_t owner;
    std::string program;
  };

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

  // Each module stays open. The program has its own limit by now.
  static void allow_many_files() {
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }

  void handle(library_request& asked, const request_server::replier& reply) {
    // A file may be overwritten while we read it.
    const signal_unblocked survivable{SIGBUS};
    observer_.keep_time(control());
    switch (asked.kind) {
      case request_kind::arrival:
        ledger_.arrival(asked.number, asked.text);
        // The program that this one has replaced is done.
        collect([&asked](pid_t owner) { return owner == asked.sender; });
        processes_.insert(asked.sender);
        return reply({}, control_.file());
      case request_kind::module: {
        module_answer answer = answer_for(asked);
        answer.reply.refuses =
            job_ == control_page::task::cap && allocators_.concerns(answer.reply.id);
        outcome_.was_refused = outcome_.was_refused || answer.reply.refuses;
        observer_.keep_time(control());
        return reply(answer.reply, answer.plan);
      }
      case request_kind::memory: {
        shared_memory& memory = results_.emplace_back(asked).memory;
        processes_.insert(asked.sender);
        reply({}, memory.file());
        return memory.close_file();
      }
      case request_kind::launch:
        ledger_.launch(asked.number, asked.text);
        break;
      case request_kind::failed_launch:
        ledger_.arrival(asked.number, asked.text);
        break;
      case request_kind::cannot_cap:
        outcome_.was_refused = true;
        [[fallthrough]];
      case request_kind::blind_spot:
        outcome_.blind_spots.insert(asked.text);
        break;
      case request_kind::look_up: {
        survey_libraries();
        module_reply answer{};
        answer.refuses = allocators_.note_look_up(asked.text) && job_ == control_page::task::cap;
        outcome_.was_refused = outcome_.was_refused || answer.refuses;
        return reply(answer, -1);
      }
      case request_kind::message:
        pass_on_lines(asked.text);
        break;
      case request_kind::refusal:
        // The program need not wait for names.
        reply({}, -1);
        return explain_refusal(asked);
    }
    reply({}, -1);
  }

  void explain_refusal(const library_request& asked) {
    refusal_stack facts{};
    asked.text.copy(reinterpret_cast<char*>(&facts), sizeof facts);
    const std::size_t count = std::min<std::size_t>(facts.frame_count, facts.frames.size());
    observer_.explain_refusal(modules_.name({facts.frames.data(), facts.frames.data() + count}),
                              facts, asked.number);
  }

  const module_answer& answer_for(library_request& asked) {
    const std::uint32_t id = modules_.add(std::move(asked.attached), asked.text);
    if (id == 0)
      outcome_.blind_spots.insert("cannot read " + asked.text + ", so it may hide a new.");
    const auto [entry, is_new] = answers_.try_emplace(id);
    module_answer& answer = entry->second;
    if (!is_new || id == 0) return answer;
    answer.reply.id = id;
    module_file& module = modules_.at(id);
    // Under a cap, names are needed only while the module is loaded. The kernel keeps a running
    // program from being overwritten, and the run ends with the first process.
    const bool is_protected = asked.number != 0 && asked.sender == first_;
    if (!is_protected && (job_ == control_page::task::check || control().wants_stacks))
      module.keep_contents();
    // The program waits for this answer, so what it does not need is left for a quiet moment.
    if (asked.number != 0 || job_ == control_page::task::cap) {
      answer.reply.own_new = allocators_.note_module(module, asked.number != 0);
    } else {
      unsurveyed_.push_back(&module);
    }
    answer.plan = observer_.plan_for(module, asked.number != 0, answer.reply);
    return answer;
  }

  void survey_libraries() {
    const signal_unblocked survivable{SIGBUS};
    for (const module_file* each : std::exchange(unsurveyed_, {}))
      allocators_.note_module(*each, false);
  }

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

  void finish(const process_family& family) {
    survey_libraries();
    outcome_.seconds = static_cast<double>(nanoseconds_now() - control().start_time) / 1e9;
    const int status = family.status().value_or(0);
    outcome_.signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    outcome_.exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
    outcome_.was_stopped = family.is_stopping() && !has_ended_by_itself_;
    outcome_.is_partial = family.was_interrupted();
    outcome_.crash_signal = family.is_stopping() ? family.crash_signal() : 0;
    outcome_.blind_spots.merge(allocators_.blind_spots());
    for (const pid_t child : family.living_children()) {
      const std::string id = std::to_string(child);
      outcome_.blind_spots.insert("process " + id + " (" +
                                  read_process_file("/proc/" + id + "/comm") +
                                  ") is still running. To follow a daemon to its end, add --wait.");
    }
    for (const std::string& name : ledger_.unseen()) {
      outcome_.blind_spots.insert(
          "the recorder was not loaded into " + name +
          ". It is statically linked, set-user-ID, built with a sanitizer or for another machine, "
          "was started without LD_PRELOAD, or could not start.");
    }
    if (control().lost_requests != 0) {
      outcome_.blind_spots.insert(
          "a process could not reach the tool: it was out of descriptors or memory, or in a "
          "sandbox.");
    }
    const signal_unblocked survivable{SIGBUS};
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
  launch_ledger ledger_;
  allocator_survey allocators_{job_};
  std::set<pid_t> processes_;
  std::list<result_memory> results_;
  std::map<std::uint32_t, module_answer> answers_;
  std::vector<const module_file*> unsurveyed_;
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

run_outcome run_with_library(const launch_options& options, module_set& modules,
                             run_observer& observer) {
  return session{modules, observer}.run(options);
}

}  // namespace hardcap::tool
