#include "process.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>

#include "error.hpp"

namespace hardcap::size {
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

// A request to stop is the program's to handle, and the tool reports once it has. The terminal
// signals the program by itself; a signal from another process is passed on.
int wait_passing_signals_on(pid_t child, const sigset_t& watched) {
  int status = 0;
  while (waitpid(child, &status, WNOHANG) == 0) {
    siginfo_t info{};
    const int number = sigwaitinfo(&watched, &info);
    if (number > 0 && number != SIGCHLD && info.si_code != SI_KERNEL && info.si_pid != child) {
      kill(child, number);
    }
  }
  return status;
}

}  // namespace

finished_process run_process(const std::vector<std::string>& command,
                             const std::vector<std::string>& settings,
                             const std::string& output_file) {
  std::vector<std::string> arguments = command;
  std::vector<std::string> environment = environment_with(settings);
  sigset_t watched;
  sigset_t original;
  sigemptyset(&watched);
  for (const int number : {SIGCHLD, SIGINT, SIGQUIT, SIGTERM, SIGHUP}) sigaddset(&watched, number);
  // If it were ignored, the child's status would be thrown away.
  std::signal(SIGCHLD, SIG_DFL);
  sigprocmask(SIG_BLOCK, &watched, &original);

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &original);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (!output_file.empty()) {
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, output_file.c_str(),
                                     O_WRONLY | O_CREAT | O_TRUNC, 0600);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  }
  finished_process child{};
  const int failure = posix_spawnp(&child.id, command.front().c_str(), &actions, &attributes,
                                   pointers_to(arguments).data(), pointers_to(environment).data());
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (failure == 0) child.status = wait_passing_signals_on(child.id, watched);
  sigprocmask(SIG_SETMASK, &original, nullptr);
  if (failure != 0) {
    throw error{"cannot run " + command.front() + ": " + std::strerror(failure) + ".",
                failure == ENOENT ? status_not_found : status_cannot_run};
  }
  return child;
}

}  // namespace hardcap::size
