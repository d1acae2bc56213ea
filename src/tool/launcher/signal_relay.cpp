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

// A message from the command to the witness.
struct witness_message {
  // `is_pending` asks whether a signal is pending, and consumes it. Only that has a reply.
  // `wake_with_program` asks for SIGCONT as soon as the program runs again.
  enum class kind { is_pending, set_program, wake_with_program };

  kind what;
  int signal;
  // The signal's sender for `is_pending`, and the program for `set_program`.
  pid_t process;
};

bool is_stopped(pid_t process) {
  const std::string status = read_process_file("/proc/" + std::to_string(process) + "/stat");
  return status.compare(std::min(status.rfind(')'), status.size()), 3, ") T") == 0;
}

// Changes the witness's name and erases its command line. Otherwise `pkill hardcap` or `pkill -f`
// would signal it too, and the signal would seem to have gone to the whole group.
void rename_witness(std::size_t command_line_bytes) {
  prctl(PR_SET_NAME, "signal-witness");
  std::memset(program_invocation_name, 0, command_line_bytes);
}

// The witness's main loop, which ends when the command's end of the socket closes. All signals are
// blocked, so each stays pending until the command asks about it.
[[noreturn]] void run_witness(int connection) {
  const pid_t command = getppid();
  pid_t program = 0;
  for (witness_message message{}; recv(connection, &message, sizeof message, 0) > 0;) {
    if (message.what == witness_message::kind::set_program) program = message.process;
    // Watch the program until the command sends its next message.
    for (pollfd next_message{connection, POLLIN, 0};
         message.what == witness_message::kind::wake_with_program &&
         poll(&next_message, 1, 20) == 0;) {
      if (!is_stopped(program)) kill(command, SIGCONT);
    }
    if (message.what != witness_message::kind::is_pending) continue;
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, message.signal);
    siginfo_t info{};
    const timespec at_once{};
    const bool is_pending =
        sigtimedwait(&one, &info, &at_once) > 0 && info.si_pid == message.process;
    send(connection, &is_pending, sizeof is_pending, MSG_NOSIGNAL);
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
  witness_socket_ = descriptor{ends[0]};
  const descriptor other_end{ends[1]};
  // This is a fork without an exit signal, so waitpid(-1) does not count the witness as a child.
  witness_ = ends[0] < 0 ? -1 : static_cast<pid_t>(syscall(SYS_clone, 0, 0, 0, 0, 0));
  // Without a witness, every signal is forwarded.
  if (witness_ < 0) witness_socket_ = descriptor{};
  if (witness_ == 0) {
    witness_socket_ = descriptor{};
    // The witness must not keep any of the program's pipes open.
    close(STDERR_FILENO);
    leave_descriptors_to_program({});
    rename_witness(command_line_bytes);
    run_witness(other_end.get());
  }
}

// Discards the pending signals before it unblocks them. The user may have pressed Ctrl-C more than
// once, and only one that comes after this should end the command.
signal_relay::~signal_relay() {
  if (witness_ > 0 && kill(witness_, SIGKILL) == 0)
    waitpid(witness_, nullptr, static_cast<int>(__WCLONE));
  for (signalfd_siginfo info{}; read(events(), &info, sizeof info) > 0;) {
  }
  // Writing our report to a closed pipe, or from the background, must not kill or suspend us.
  for (const int number : {SIGPIPE, SIGTTOU}) std::signal(number, SIG_IGN);
  sigprocmask(SIG_SETMASK, &original_mask_, nullptr);
}

void signal_relay::read_new_signals() {
  using namespace std::chrono_literals;
  for (signalfd_siginfo info{}; read(events(), &info, sizeof info) > 0;) {
    // The program is not meant to get the kernel's SIGCHLD for our children, a SIGPIPE for our own
    // writes, or the witness's SIGCONT.
    const bool is_ours = (info.ssi_signo == SIGCHLD && info.ssi_code > 0) ||
                         info.ssi_pid == static_cast<std::uint32_t>(getpid()) ||
                         info.ssi_pid == static_cast<std::uint32_t>(witness_);
    if (is_ours) continue;
    // As in the kernel, SIGCONT cancels any stop signal that has not been delivered yet.
    const auto is_cancelled = [&info](const held_signal& each) {
      const std::uint32_t number = each.info.ssi_signo;
      return info.ssi_signo == SIGCONT &&
             (number == SIGTSTP || number == SIGTTIN || number == SIGTTOU);
    };
    held_.erase(std::remove_if(held_.begin(), held_.end(), is_cancelled), held_.end());
    const bool has_reached_group = is_pending_in_witness(info);
    // timeout(1) signals its child and then the whole group. Without us, the kernel would usually
    // have merged the two, so drop the first. Real-time signals are never merged.
    if (has_reached_group && !held_.empty() && held_.back().info.ssi_signo == info.ssi_signo &&
        held_.back().info.ssi_pid == info.ssi_pid && static_cast<int>(info.ssi_signo) < SIGRTMIN) {
      held_.pop_back();
    }
    held_.push_back({info, has_reached_group, std::chrono::steady_clock::now() + 10ms});
  }
}

bool signal_relay::is_pending_in_witness(const signalfd_siginfo& info) const {
  if (witness_ < 0) return false;
  const witness_message message{witness_message::kind::is_pending, static_cast<int>(info.ssi_signo),
                                static_cast<pid_t>(info.ssi_pid)};
  // A stopped witness could not answer. It is stopped if SIGSTOP went to the whole group, and
  // SIGCONT only to us.
  siginfo_t state{};
  waitid(P_PID, static_cast<id_t>(witness_), &state,
         WSTOPPED | WNOHANG | static_cast<int>(__WCLONE));
  if (state.si_pid != 0) sigqueue(witness_, SIGCONT, {});
  bool is_pending = false;
  send(witness_socket_.get(), &message, sizeof message, MSG_NOSIGNAL);
  recv(witness_socket_.get(), &is_pending, sizeof is_pending, 0);
  return is_pending;
}

std::optional<signal_relay::received_signal> signal_relay::next() {
  read_new_signals();
  if (held_.empty() || held_.front().due > std::chrono::steady_clock::now()) return std::nullopt;
  const signalfd_siginfo info = held_.front().info;
  const bool has_reached_group = held_.front().has_reached_group || is_pending_in_witness(info);
  held_.pop_front();
  received_signal result{static_cast<int>(info.ssi_signo), static_cast<pid_t>(info.ssi_pid),
                         std::nullopt, has_reached_group};
  if (info.ssi_code == SI_QUEUE)
    std::memcpy(&result.value.emplace(), &info.ssi_ptr, sizeof(sigval));
  return result;
}

void signal_relay::set_program(pid_t process) {
  program_ = process;
  const witness_message message{witness_message::kind::set_program, 0, process};
  send(witness_socket_.get(), &message, sizeof message, MSG_NOSIGNAL);
}

void signal_relay::suspend_with_program(int signal) {
  // Read any pending Ctrl-Z first. Once unblocked, it would suspend us a second time.
  read_new_signals();
  const witness_message message{witness_message::kind::wake_with_program, 0, 0};
  send(witness_socket_.get(), &message, sizeof message, MSG_NOSIGNAL);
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
