#include "signal_relay.hpp"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "process.hpp"

namespace hardcap::tool {
namespace {

struct question {
  enum class kind { has_had, set_program, wake_with_program };

  kind what;
  int signal;
  // The signal's sender, or the program.
  pid_t process;
};

bool is_stopped(pid_t process) {
  const std::string line = read_process_file("/proc/" + std::to_string(process) + "/stat");
  return line.compare(std::min(line.rfind(')'), line.size()), 3, ") T") == 0;
}

// `pkill hardcap` and `pkill -f` mean the tool alone.
void take_another_name(std::size_t command_line_bytes) {
  prctl(PR_SET_NAME, "signal-witness");
  std::memset(program_invocation_name, 0, command_line_bytes);
}

// All signals are blocked, so they stay pending until the tool asks.
[[noreturn]] void be_witness(int line) {
  const pid_t tool = getppid();
  pid_t program = 0;
  for (question asked{}; recv(line, &asked, sizeof asked, 0) > 0;) {
    if (asked.what == question::kind::set_program) program = asked.process;
    // Until the tool speaks again.
    for (pollfd news{line, POLLIN, 0};
         asked.what == question::kind::wake_with_program && poll(&news, 1, 20) == 0;) {
      if (!is_stopped(program)) kill(tool, SIGCONT);
    }
    if (asked.what != question::kind::has_had) continue;
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, asked.signal);
    siginfo_t facts{};
    const timespec at_once{};
    const bool has_had = sigtimedwait(&one, &facts, &at_once) > 0 && facts.si_pid == asked.process;
    send(line, &has_had, sizeof has_had, MSG_NOSIGNAL);
  }
  if (program != 0) kill(program, SIGKILL);
  _exit(0);
}

}  // namespace

signal_relay::signal_relay() {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, &original_mask_);
  signals_ = descriptor{signalfd(-1, &all, SFD_CLOEXEC | SFD_NONBLOCK)};
}

void signal_relay::start_witness() {
  const std::size_t command_line_bytes = read_file("/proc/self/cmdline", 64).size();
  std::array<int, 2> ends{-1, -1};
  socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data());
  line_ = descriptor{ends[0]};
  const descriptor other_end{ends[1]};
  // With no signal at its end, it is no child that waitpid(-1) counts.
  witness_ = ends[0] < 0 ? -1 : static_cast<pid_t>(syscall(SYS_clone, 0, 0, 0, 0, 0));
  // Without one, every signal is passed on.
  if (witness_ < 0) line_ = descriptor{};
  if (witness_ == 0) {
    line_ = descriptor{};
    // It must keep no pipe of the program's open.
    close(STDERR_FILENO);
    leave_descriptors_to_program({});
    take_another_name(command_line_bytes);
    be_witness(other_end.get());
  }
}

// Ctrl-C may have come more than once. Only a later one ends the tool.
signal_relay::~signal_relay() {
  if (witness_ > 0 && kill(witness_, SIGKILL) == 0)
    waitpid(witness_, nullptr, static_cast<int>(__WCLONE));
  for (signalfd_siginfo facts{}; read(events(), &facts, sizeof facts) > 0;) {
  }
  // Writing our report must not change how the run ends.
  for (const int number : {SIGPIPE, SIGTTOU}) std::signal(number, SIG_IGN);
  sigprocmask(SIG_SETMASK, &original_mask_, nullptr);
}

void signal_relay::take_new_signals() {
  using namespace std::chrono_literals;
  for (signalfd_siginfo facts{}; read(events(), &facts, sizeof facts) > 0;) {
    // The kernel's news of our own children and pipes is not the program's.
    const bool is_ours = (facts.ssi_signo == SIGCHLD && facts.ssi_code > 0) ||
                         facts.ssi_pid == static_cast<std::uint32_t>(getpid()) ||
                         facts.ssi_pid == static_cast<std::uint32_t>(witness_);
    if (is_ours) continue;
    // As in the kernel, SIGCONT cancels a request to stop that is still on its way.
    const auto is_cancelled = [&facts](const held_signal& each) {
      const std::uint32_t number = each.facts.ssi_signo;
      return facts.ssi_signo == SIGCONT &&
             (number == SIGTSTP || number == SIGTTIN || number == SIGTTOU);
    };
    held_.erase(std::remove_if(held_.begin(), held_.end(), is_cancelled), held_.end());
    const bool has_reached_group = has_witness_had(facts);
    // `timeout` signals its child and then the group, which the kernel would mostly have made one.
    if (has_reached_group && !held_.empty() && held_.back().facts.ssi_signo == facts.ssi_signo &&
        held_.back().facts.ssi_pid == facts.ssi_pid &&
        static_cast<int>(facts.ssi_signo) < SIGRTMIN) {
      held_.pop_back();
    }
    held_.push_back({facts, has_reached_group, std::chrono::steady_clock::now() + 10ms});
  }
}

bool signal_relay::has_witness_had(const signalfd_siginfo& facts) const {
  if (witness_ < 0) return false;
  const question asked{question::kind::has_had, static_cast<int>(facts.ssi_signo),
                       static_cast<pid_t>(facts.ssi_pid)};
  // SIGSTOP may have reached the group, and SIGCONT only us.
  siginfo_t state{};
  waitid(P_PID, static_cast<id_t>(witness_), &state,
         WSTOPPED | WNOHANG | static_cast<int>(__WCLONE));
  if (state.si_pid != 0) sigqueue(witness_, SIGCONT, {});
  bool has_had = false;
  send(line_.get(), &asked, sizeof asked, MSG_NOSIGNAL);
  recv(line_.get(), &has_had, sizeof has_had, 0);
  return has_had;
}

std::optional<signal_relay::arrival> signal_relay::next() {
  take_new_signals();
  if (held_.empty() || held_.front().due > std::chrono::steady_clock::now()) return std::nullopt;
  const signalfd_siginfo facts = held_.front().facts;
  const bool has_reached_group = held_.front().has_reached_group || has_witness_had(facts);
  held_.pop_front();
  arrival result{static_cast<int>(facts.ssi_signo), static_cast<pid_t>(facts.ssi_pid), std::nullopt,
                 has_reached_group};
  if (facts.ssi_code == SI_QUEUE)
    std::memcpy(&result.value.emplace(), &facts.ssi_ptr, sizeof(sigval));
  return result;
}

void signal_relay::set_program(pid_t process) {
  program_ = process;
  const question told{question::kind::set_program, 0, process};
  send(line_.get(), &told, sizeof told, MSG_NOSIGNAL);
}

void signal_relay::suspend_with_program(int signal) {
  // A Ctrl-Z that is still pending would stop us a second time.
  take_new_signals();
  const question told{question::kind::wake_with_program, 0, 0};
  send(line_.get(), &told, sizeof told, MSG_NOSIGNAL);
  raise_by_default(signal);
  set_program(program_);
}

signal_unblocked::signal_unblocked(int number) noexcept {
  sigset_t one;
  sigemptyset(&one);
  sigaddset(&one, number);
  sigprocmask(SIG_UNBLOCK, &one, &before_);
}

void raise_by_default(int number) {
  std::signal(number, SIG_DFL);
  const signal_unblocked now{number};
  raise(number);
}

}  // namespace hardcap::tool
