#include "process.hpp"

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

#include "tool/common/error.hpp"

namespace hardcap::tool {
namespace {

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

// Its name may hold anything, so the fields are counted from the bracket after it.
pid_t parent_of(const std::string& process) {
  const std::string line = read_process_file("/proc/" + process + "/stat");
  std::istringstream fields{line.substr(line.rfind(')') + 1)};
  char state = 0;
  pid_t parent = 0;
  fields >> state >> parent;
  return parent;
}

}  // namespace

std::string read_process_file(const std::string& path) {
  std::string line;
  std::ifstream file{path};
  std::getline(file, line);
  return line;
}

process_family::process_family(const std::vector<std::string>& command,
                               const std::vector<std::string>& settings) {
  std::vector<std::string> arguments = command;
  std::vector<std::string> environment = environment_with(settings);
  sigset_t watched;
  sigemptyset(&watched);
  for (const int number : {SIGCHLD, SIGINT, SIGQUIT, SIGTERM, SIGHUP}) {
    struct sigaction action{};
    sigaction(number, nullptr, &action);
    // Under nohup, a hang-up is no request to stop.
    if (number != SIGHUP || action.sa_handler != SIG_IGN) sigaddset(&watched, number);
  }
  // If it were ignored, the child's status would be thrown away.
  std::signal(SIGCHLD, SIG_DFL);
  sigprocmask(SIG_BLOCK, &watched, &original_mask_);
  signals_ = descriptor{signalfd(-1, &watched, SFD_CLOEXEC | SFD_NONBLOCK)};
  // So a daemon stays our child when its parent ends.
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  strangers_ = living_children();

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &original_mask_);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
  const int failure = posix_spawnp(&first_, command.front().c_str(), nullptr, &attributes,
                                   pointers_to(arguments).data(), pointers_to(environment).data());
  posix_spawnattr_destroy(&attributes);
  if (failure != 0) {
    throw error{"cannot run " + command.front() + ": " + std::strerror(failure) + ".",
                failure == ENOENT ? status_not_found : status_cannot_run};
  }
}

// Ctrl-C may have come more than once. Only a later one ends the tool.
process_family::~process_family() {
  for (signalfd_siginfo info{}; read(events(), &info, sizeof info) > 0;) {
  }
  sigprocmask(SIG_SETMASK, &original_mask_, nullptr);
}

void process_family::update() {
  using namespace std::chrono_literals;
  const auto now = std::chrono::steady_clock::now();
  for (signalfd_siginfo info{}; read(events(), &info, sizeof info) > 0;) {
    const auto number = static_cast<int>(info.ssi_signo);
    if (number == SIGCHLD) continue;
    // A sender may signal both us and our process group, which is not a second request.
    if (interrupted_at_ && now > *interrupted_at_ + 500ms) signal_children(SIGKILL);
    if (interrupted_at_) continue;
    interrupted_at_ = now;
    // The terminal signals the program by itself.
    if (info.ssi_code == SI_KERNEL) asked_to_stop_.insert(first_);
    signal_children(number);
  }
  int status = 0;
  for (pid_t ended = 0; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
    if (ended == first_) status_ = status;
  }
  if (interrupted_at_) signal_children(now > *interrupted_at_ + 5s ? SIGKILL : SIGTERM);
}

void process_family::signal_children(int number) {
  for (const pid_t child : living_children()) {
    if (asked_to_stop_.insert(child).second || number == SIGKILL) kill(child, number);
  }
}

std::set<pid_t> process_family::living_children() const {
  std::set<pid_t> children;
  if (first_ != 0 && !status_) children.insert(first_);
  siginfo_t info{};
  if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) != 0) return children;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator{"/proc", ignored}) {
    const std::string name = entry.path().filename();
    const auto id = static_cast<pid_t>(std::strtol(name.c_str(), nullptr, 10));
    if (id > 0 && parent_of(name) == getpid() && strangers_.count(id) == 0) children.insert(id);
  }
  return children;
}

}  // namespace hardcap::tool
