#include "process.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "platform/linux/spare_cores.hpp"
#include "tool/common/error.hpp"

namespace hardcap::tool {
namespace {

// Returns the null-terminated array that posix_spawn takes.
std::vector<char*> pointers_to(std::vector<std::string>& strings) {
  std::vector<char*> pointers(strings.size() + 1);
  std::transform(strings.begin(), strings.end(), pointers.begin(),
                 [](std::string& each) { return each.data(); });
  return pointers;
}

std::vector<std::string> environment_with(const std::vector<std::string>& settings) {
  std::vector<std::string> result = settings;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string name_and_sign{*entry, std::strcspn(*entry, "=") + 1};
    const auto replaces = [&](const std::string& each) {
      return each.rfind(name_and_sign, 0) == 0;
    };
    if (std::none_of(settings.begin(), settings.end(), replaces)) result.emplace_back(*entry);
  }
  return result;
}

// Reads the parent's id from /proc/PID/stat. The process's name there may contain any character, so
// the fields are counted from the last closing bracket.
pid_t parent_of(const std::string& process) {
  const std::string line = read_process_file("/proc/" + process + "/stat");
  std::istringstream fields{line.substr(line.rfind(')') + 1)};
  char state = 0;
  pid_t parent = 0;
  fields >> state >> parent;
  return parent;
}

bool is_crash(int signal) {
  static const std::set<int> faults{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
  return faults.count(signal) != 0;
}

}  // namespace

std::string read_process_file(const std::string& path) {
  std::string line;
  std::ifstream file{path};
  std::getline(file, line);
  return line;
}

void leave_descriptors_to_program(const std::vector<std::string>& kept_files) {
  const descriptor nothing{open("/dev/null", O_RDWR | O_CLOEXEC)};
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator{"/proc/self/fd", ignored}) {
    const int number = std::stoi(entry.path().filename());
    const auto is_it = [&entry](const std::string& each) {
      return is_same_file(each, entry.path());
    };
    // The descriptors that we opened ourselves all have FD_CLOEXEC, and inherited ones do not.
    if (number != STDERR_FILENO && fcntl(number, F_GETFD) == 0 &&
        std::none_of(kept_files.begin(), kept_files.end(), is_it))
      dup2(nothing.get(), number);
  }
}

process_tree::process_tree(const std::vector<std::string>& command,
                           const std::vector<std::string>& settings, bool may_stop)
    : may_stop_{may_stop} {
  std::vector<std::string> arguments = command;
  std::vector<std::string> environment = environment_with(settings);
  // A descendant whose parent ends, such as a daemon, then becomes our child and not init's.
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  unrelated_children_ = living_children();

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &relay_.original_mask());
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
  const int failure = posix_spawnp(&first_, command.front().c_str(), nullptr, &attributes,
                                   pointers_to(arguments).data(), pointers_to(environment).data());
  posix_spawnattr_destroy(&attributes);
  if (failure != 0) {
    throw error{"cannot run " + command.front() + ": " + std::strerror(failure) + ".",
                failure == ENOENT ? status_not_found : status_cannot_run};
  }
  // If we were started with SIGCHLD ignored, the program has now inherited that, as it should. But
  // the kernel would discard its status, which we need. Only a program without the recorder can
  // have ended already, since the recorder waits for our first reply.
  std::signal(SIGCHLD, SIG_DFL);
  siginfo_t ignored{};
  if (waitid(P_PID, static_cast<id_t>(first_), &ignored, WEXITED | WNOHANG | WNOWAIT) != 0)
    status_ = 0;
  relay_.start_witness();
  unrelated_children_.insert(relay_.witness());
  if (!status_) relay_.set_program(first_);
  // The scheduling policy and the CPU affinity that we were started with are meant for the program,
  // so we and the witness get out of its way.
  const detail::spare_cores spare;
  spare.move_there(0);
  spare.move_there(relay_.witness());
}

void process_tree::forward_signal(const signal_relay::received_signal& signal) {
  using namespace std::chrono_literals;
  const auto now = std::chrono::steady_clock::now();
  const int number = signal.number;
  const bool stops = may_stop_ && (number == SIGINT || number == SIGTERM);
  // The program has signalled its parent, as an X server does when it is ready. Without the
  // command, that would have been our parent.
  if (signal.sender == first_ && !signal.has_reached_group && !stops) {
    kill(getppid(), number);
    return;
  }
  for (const pid_t child : status_ ? living_children() : std::set<pid_t>{first_}) {
    if (stops) asked_to_stop_.insert(child);
    if (signal.has_reached_group && getpgid(child) == getpgrp()) continue;
    signal.value ? sigqueue(child, number, *signal.value) : kill(child, number);
  }
  if (!stops) return;
  kills_at_once_ = stopping_since_ && now > *stopping_since_ + 500ms;
  was_interrupted_ = was_interrupted_ || !stopping_since_;
  stop();
}

void process_tree::reap_children() {
  int status = 0;
  for (pid_t child = 0; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
    // A shell whose child was killed by signal n exits with 128 + n.
    const int signal = WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status) - 128;
    // A pending signal counts as stopping: the program may have had its own copy of a Ctrl-C, and
    // crashed, while the relay still holds ours.
    if ((stopping_since_ || relay_.is_holding()) && unrelated_children_.count(child) == 0 &&
        is_crash(signal))
      crash_signal_ = signal;
    if (child != first_) continue;
    status_ = status;
    relay_.set_program(0);
  }
}

void process_tree::update() {
  while (const std::optional<signal_relay::received_signal> signal = relay_.next())
    forward_signal(*signal);
  reap_children();
  if (stopping_since_) stop();
  // If the program has been suspended, suspend us too, since the shell watches only us.
  siginfo_t state{};
  if (!status_ && !stopping_since_)
    waitid(P_PID, static_cast<id_t>(first_), &state, WSTOPPED | WNOHANG);
  if (state.si_pid != 0) relay_.suspend_with_program(state.si_status);
}

void process_tree::stop() {
  using namespace std::chrono_literals;
  const auto now = std::chrono::steady_clock::now();
  if (!stopping_since_) stopping_since_ = now;
  const bool kills = kills_at_once_ || now > *stopping_since_ + 5s;
  for (const pid_t child : living_children()) {
    if (asked_to_stop_.insert(child).second || kills) kill(child, kills ? SIGKILL : SIGTERM);
  }
}

std::set<pid_t> process_tree::living_children() const {
  std::set<pid_t> children;
  if (first_ != 0 && !status_) children.insert(first_);
  siginfo_t info{};
  if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) != 0) return children;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator{"/proc", ignored}) {
    const std::string name = entry.path().filename();
    const auto id = static_cast<pid_t>(std::strtol(name.c_str(), nullptr, 10));
    if (id > 0 && parent_of(name) == getpid() && unrelated_children_.count(id) == 0)
      children.insert(id);
  }
  return children;
}

}  // namespace hardcap::tool
