#include "support/child.hpp"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include <hardcap/guard/system_resource.hpp>

#if defined(COUNTS_LINES)
extern "C" void __gcov_dump();
#endif

namespace support {
namespace {

// A child ends without running exit handlers, which would lose its line counts.
void save_line_counts(int /*signal*/) {
#if defined(COUNTS_LINES)
  // Writing them allocates, which the child may have forbidden.
  if (hardcap::detail::this_process().next_malloc.load(std::memory_order_relaxed) == nullptr)
    __gcov_dump();
#endif
}

std::string drain(int descriptor) {
  std::string text(static_cast<std::size_t>(lseek(descriptor, 0, SEEK_END)), '\0');
  if (pread(descriptor, text.data(), text.size(), 0) < 0) text = "(unreadable)";
  close(descriptor);
  return text;
}

}  // namespace

pid_t start_child(const std::function<void()>& body) {
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child < 0) std::abort();
  if (child != 0) return child;
  // Boost.Test would catch these and go on with the test run in the child.
  for (const int number : {SIGSEGV, SIGBUS, SIGALRM}) std::signal(number, SIG_DFL);
  std::signal(SIGABRT, save_line_counts);
  const rlimit no_core{0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  alarm(120);
  try {
    body();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "uncaught in child: %s\n", error.what());
    _exit(98);
  }
  save_line_counts(0);
  _exit(0);
}

int wait_for(pid_t child) {
  int status = 0;
  waitpid(child, &status, 0);
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

void child_requires(bool condition, int line) {
  if (condition) return;
  std::fprintf(stderr, "the child's check on line %d failed\n", line);
  _exit(99);
}

outcome in_child(const std::function<void()>& body) {
  const int out = memfd_create("out", MFD_CLOEXEC);
  const int err = memfd_create("err", MFD_CLOEXEC);
  const int status = wait_for(start_child([&] {
    dup2(out, STDOUT_FILENO);
    dup2(err, STDERR_FILENO);
    body();
  }));
  return {status, drain(out), drain(err)};
}

outcome run(const std::vector<std::string>& command, const std::vector<std::string>& settings) {
  return in_child([&] {
    for (const std::string& setting : settings) putenv(const_cast<char*>(setting.c_str()));
    std::vector<char*> arguments(command.size() + 1);
    for (std::size_t at = 0; at < command.size(); ++at) {
      arguments[at] = const_cast<char*>(command[at].c_str());
    }
    execvp(arguments[0], arguments.data());
    std::perror(arguments[0]);
    _exit(97);
  });
}

verdict contains(const std::string& text, const std::string& part) {
  verdict result{text.find(part) != std::string::npos};
  result.message() << "looked for \"" << part << "\" in:\n" << text;
  return result;
}

verdict contains_in_order(const std::string& text, const std::vector<std::string>& parts) {
  std::size_t at = 0;
  for (const std::string& part : parts) {
    const std::size_t found = text.find(part, at);
    if (found == std::string::npos) return contains(text.substr(at), part);
    at = found + part.size();
  }
  return true;
}

verdict ends_with_status(const outcome& result, int status, const std::string& part_of_err) {
  verdict checked{result.status == status && result.err.find(part_of_err) != std::string::npos};
  checked.message() << "wanted status " << status << " and \"" << part_of_err << "\", got "
                    << result.status << " and:\n"
                    << result.err;
  return checked;
}

verdict aborts_with(const std::string& message, const std::function<void()>& body) {
  return ends_with_status(in_child(body), 128 + SIGABRT, message);
}

}  // namespace support
