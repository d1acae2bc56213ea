#include "launcher.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <filesystem>
#include <list>
#include <map>

#include "launch_ledger.hpp"
#include "own_allocators.hpp"
#include "process.hpp"
#include "request_server.hpp"
#include "tool/common/error.hpp"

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
  session(module_set& modules, run_observer& observer) : modules_{modules}, observer_{observer} {
    control().start_time = nanoseconds_now();
    observer.configure(control());
    job_ = control().job;
  }

  run_outcome run(const launch_options& options) {
    const preloaded_library library;
    process_family family{options.command, {library.setting(), server_.setting()}};
    ledger_.launch(static_cast<std::uint64_t>(family.first()), options.command.front());
    allow_many_files();
    std::uint64_t last_tick = 0;
    std::uint64_t deadline = UINT64_MAX;
    while (!family.status() || !family.living_children().empty()) {
      if (family.status() && deadline == UINT64_MAX) deadline = nanoseconds_now() + 2'000'000'000;
      if (nanoseconds_now() > deadline && !options.waits_for_daemons && !family.was_interrupted())
        break;
      bool is_busy = false;
      for (const result_memory& each : results_) is_busy = observer_.follow(each.memory) || is_busy;
      server_.serve(family.events(), is_busy ? 1 : 10,
                    [this](auto& asked, auto& reply) { handle(asked, reply); });
      family.update();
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
    module_reply reply;
    std::unique_ptr<shared_memory> ranges;
  };

  control_page& control() const { return *control_.as<control_page>(); }

  // Each module stays open. The program has its own limit by now.
  static void allow_many_files() {
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }

  void handle(library_request& asked, const request_server::replier& reply) {
    switch (asked.kind) {
      case request_kind::arrival:
        ledger_.arrival(asked.number, asked.text);
        // The program that this one has replaced is done.
        collect([&asked](pid_t owner) { return owner == asked.sender; });
        processes_.insert(asked.sender);
        return reply({}, control_.file());
      case request_kind::module: {
        const module_answer& answer = answer_for(asked);
        return reply(answer.reply, answer.ranges ? answer.ranges->file() : -1);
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
      case request_kind::blind_spot:
        outcome_.blind_spots.insert(asked.text);
        break;
    }
    reply({}, -1);
  }

  const module_answer& answer_for(library_request& asked) {
    const std::uint32_t id = modules_.add(std::move(asked.attached), asked.text);
    if (id == 0)
      outcome_.blind_spots.insert("cannot read " + asked.text + ", so it may hide a new.");
    const auto [entry, is_new] = answers_.try_emplace(id);
    module_answer& answer = entry->second;
    if (!is_new || id == 0) return answer;
    answer.reply.id = id;
    answer.reply.own_new = judge_allocators(modules_.at(id), asked.number != 0);
    std::vector<code_range> all;
    const range_lists lists = observer_.ranges_in(modules_.at(id));
    for (std::size_t list = 0; list < lists.size(); ++list) {
      answer.reply.range_counts[list] = static_cast<std::uint32_t>(lists[list].size());
      all.insert(all.end(), lists[list].begin(), lists[list].end());
    }
    if (!all.empty()) {
      answer.ranges = std::make_unique<shared_memory>(all.size() * sizeof(code_range));
      std::copy(all.begin(), all.end(), answer.ranges->as<code_range>());
    }
    return answer;
  }

  // Returns the address of a `new` that the library has to try out, or zero.
  std::uint64_t judge_allocators(const module_file& module, bool is_executable) {
    const own_allocators own = find_own_allocators(module, is_executable);
    const bool sees_malloc = job_ != control_page::task::size_new;
    const bool shows_itself = own.is_hardcaps && job_ == control_page::task::check;
    const auto blind = [&](const std::string& why) {
      outcome_.blind_spots.insert(module.path() + " has its own " + why);
    };
    const std::string cure =
        "Use a build without the replacement, such as HARDCAP_GLOBAL_NEW or a sanitizer.";
    if (own.has_malloc && sees_malloc && !shows_itself) blind("malloc. " + cure);
    if (!own.has_new) return 0;
    if (!sees_malloc) {
      blind("operator new. If that calls malloc, as with -static-libstdc++, add --malloc. " + cure);
    } else if (is_executable && own.new_address != 0) {
      return own.new_address;
    } else if (!own.has_runtime && !shows_itself) {
      blind("operator new. " + cure);
    }
    return 0;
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
    outcome_.seconds = static_cast<double>(nanoseconds_now() - control().start_time) / 1e9;
    const int status = family.status().value_or(0);
    outcome_.signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    outcome_.exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
    outcome_.is_partial = family.was_interrupted();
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
    collect([](pid_t /*owner*/) { return true; });
    observer_.finish(control());
  }

  module_set& modules_;
  run_observer& observer_;
  shared_memory control_{sizeof(control_page)};
  control_page::task job_{};
  request_server server_;
  launch_ledger ledger_;
  std::set<pid_t> processes_;
  std::list<result_memory> results_;
  std::map<std::uint32_t, module_answer> answers_;
  run_outcome outcome_;
};

}  // namespace

std::string run_outcome::failure() const {
  if (signal != 0) {
    return "was killed by signal " + std::to_string(signal) + " (" + strsignal(signal) + ")";
  }
  return exit_status != 0 ? "exited with status " + std::to_string(exit_status) : "";
}

run_outcome run_with_library(const launch_options& options, module_set& modules,
                             run_observer& observer) {
  return session{modules, observer}.run(options);
}

}  // namespace hardcap::tool
