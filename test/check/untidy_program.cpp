// Does what a tool that watches a program easily disturbs. It knows nothing of hardcap.
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sysexits.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <cstring>
#include <fstream>
#include <new>
#include <string>

#include "support/actions.hpp"
#include "support/waiting.hpp"

using support::kept;
using support::require;

[[gnu::noinline]] void work() { std::free(kept(std::malloc(24))); }

[[gnu::noinline]] void rest() { kept(&errno); }

namespace {

char** operands = nullptr;

int number_in(std::size_t operand) { return std::atoi(operands[operand]); }

void say_ready() { require(write(STDOUT_FILENO, "r", 1) == 1); }

// Prints how often the signal came, once SIGRTMAX has. Signals are passed on in order.
void count_signals() {
  sigset_t wanted;
  sigemptyset(&wanted);
  for (const int number : {number_in(0), SIGRTMAX}) sigaddset(&wanted, number);
  sigprocmask(SIG_BLOCK, &wanted, nullptr);
  work();
  delete kept(new int);
  say_ready();
  int count = 0;
  while (sigwaitinfo(&wanted, nullptr) != SIGRTMAX) ++count;
  std::printf("%d", count);
}

// Works once a millisecond until SIGTERM, and then allocates, or aborts.
void serve() {
  static volatile std::sig_atomic_t is_stopping = 0;
  std::signal(SIGTERM, [](int /*number*/) { is_stopping = 1; });
  delete kept(new int);
  say_ready();
  for (; is_stopping == 0; usleep(1000)) rest();
  work();
  if (operands[0] != nullptr) std::abort();
}

// As JACK stops a client: at any instruction, and mostly in syscall().
void cancel_threads() {
  static std::atomic<int> cleaned_up{0};
  static std::atomic<bool> has_begun{false};
  struct cleanup {
    ~cleanup() { ++cleaned_up; }
  };
  const auto wait_in_system_call = [](void* /*unused*/) -> void* {
    pthread_setname_np(pthread_self(), "audio");
    const cleanup at_end;
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
    // The compiler must take the call for one that may throw.
    void (*volatile wait_for_ever)() = [] {
      int word = 0;
      for (has_begun = true;;) syscall(SYS_futex, &word, FUTEX_WAIT, 0, nullptr, nullptr, 0);
    };
    wait_for_ever();
    return nullptr;
  };
  delete kept(new int);
  for (int round = 1; round <= 20; ++round) {
    pthread_t thread{};
    require(pthread_create(&thread, nullptr, wait_in_system_call, nullptr) == 0);
    while (!has_begun.exchange(false)) sched_yield();
    require(pthread_cancel(thread) == 0 && pthread_join(thread, nullptr) == 0 &&
            cleaned_up == round);
  }
}

// Prints how much of a fiber's stack its calls have used.
void on_a_small_stack() {
  static std::array<char, 1 << 16> stack;
  stack.fill('u');
  ucontext_t caller{};
  ucontext_t fiber{};
  getcontext(&fiber);
  fiber.uc_stack = {stack.data(), 0, stack.size()};
  fiber.uc_link = &caller;
  makecontext(
      &fiber,
      [] {
        for (const std::size_t bytes : {8U, 8U, 5000U, 300'000U, 50'000'000U}) {
          work();
          std::free(kept(std::realloc(kept(std::calloc(1, 40)), bytes)));
          delete[] kept(new (std::nothrow) char[bytes]);
        }
      },
      0);
  swapcontext(&caller, &fiber);
  std::printf("%td", stack.end() - std::find_if(stack.begin(), stack.end(),
                                                [](char each) { return each != 'u'; }));
}

void reuse_standard_error() {
  close(STDERR_FILENO);
  require(open(operands[0], O_CREAT | O_WRONLY, 0600) == STDERR_FILENO);
  require(kept(std::malloc(50'000'000)) == nullptr);
  void* twice = kept(std::malloc(100));
  for (int times = number_in(1); times != 0; --times)
    std::free(kept(twice));  // NOLINT(*unix.Malloc)
}

void ask_for_figures() {
  const std::size_t before = mallinfo2().uordblks;
  void* block = kept(std::malloc(100'000));
  const struct mallinfo2 held = mallinfo2();
  std::free(block);
  require(held.uordblks - before >= 100'000 && held.uordblks - before < 110'000);
  require(held.arena == held.uordblks + held.fordblks && mallinfo2().uordblks == before);
}

// The tool's peak and then ours, in kilobytes.
void print_peaks() {
  for (const pid_t process : {getppid(), getpid()}) {
    std::ifstream status{"/proc/" + std::to_string(process) + "/status"};
    std::string word;
    while (status >> word && word != "VmHWM:") {
    }
    status >> word;
    std::printf("%s ", word.c_str());
  }
}

void take_many_names() {
  for (int left = number_in(0); left != 0; --left) {
    pthread_setname_np(pthread_self(), std::to_string(left).c_str());
    work();
  }
  print_peaks();
}

void call_plug_in(const char* path, int flags = 0) {
  void* module = dlopen(path, RTLD_NOW | flags);
  require(module != nullptr);
  reinterpret_cast<void (*)()>(dlsym(module, "entry"))();
  require(dlclose(module) == 0);
}

template <int Depth>
[[gnu::noinline]] void work_deeply() {
  if constexpr (Depth != 0) work_deeply<Depth - 1>();
  work();
  rest();
}

void reload_often() {
  for (int left = number_in(0); left != 0; --left) {
    call_plug_in(operands[1]);
    work_deeply<30>();
  }
  print_peaks();
}

void overwrite_plug_in() {
  call_plug_in(operands[0]);
  std::ofstream{operands[0]} << "cut short";
}

// Fills the tool's socket with callers that say nothing, and then needs the tool.
void call_in_silence() {
  sockaddr_un address{AF_UNIX, "\0hardcap-"};
  const char* link = std::getenv("HARDCAP_TOOL_LINK");
  require(link != nullptr);
  std::memcpy(&address.sun_path[9], link, 24);
  for (int process = 0; process < 3; ++process) {
    std::array<int, 2> ready{};
    require(pipe(ready.data()) == 0);
    if (fork() != 0) {
      char sign = 0;
      require(read(ready[0], &sign, 1) == 1);
      continue;
    }
    for (int each = 0; each < 200; ++each) {
      require(connect(socket(AF_UNIX, SOCK_SEQPACKET, 0), reinterpret_cast<sockaddr*>(&address),
                      sizeof address) == 0);
    }
    const pid_t parent = getppid();
    require(write(ready[1], "r", 1) == 1);
    support::wait_until([parent] { return getppid() != parent; });
    _exit(0);
  }
  call_plug_in(operands[0]);
}

void on_a_deadline() {
  const struct {
    std::uint32_t size, policy;
    std::uint64_t flags, priorities, runtime, deadline, period;
  } policy{48, SCHED_DEADLINE, 0, 0, 1'000'000, 10'000'000, 10'000'000};
  if (syscall(SYS_sched_setattr, 0, &policy, 0) != 0) _exit(EX_NOPERM);
  work();
  _exit(0);
}

}  // namespace

int main(int argc, char** argv) {
  operands = argv + 2;
  return support::run_action(argc, argv,
                             {{"count", count_signals},
                              {"serve", serve},
                              {"cancel", cancel_threads},
                              {"fiber", on_a_small_stack},
                              {"reuse", reuse_standard_error},
                              {"figures", ask_for_figures},
                              {"names", take_many_names},
                              {"reload", reload_often},
                              {"overwrite", overwrite_plug_in},
                              {"deep", [] { call_plug_in(operands[0], RTLD_DEEPBIND); }},
                              {"silence", call_in_silence},
                              {"deadline", on_a_deadline}});
}
