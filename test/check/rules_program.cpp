// A program for `hardcap check`, which knows nothing of hardcap. The tests find a line by its
// comment.
#include <dlfcn.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/inotify.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <cstring>
#include <fstream>
#include <iostream>
#include <string>
#include <thread>

#include "support/actions.hpp"
#include "support/waiting.hpp"

struct script;

namespace engine {

using support::kept;

void* volatile held = nullptr;

[[gnu::always_inline]] inline void inlined_step(bool strays) {
  if (strays) std::free(kept(std::malloc(40)));  // line: inlined
}

[[gnu::noinline]] void outer_step(bool strays) {
  inlined_step(strays);
  std::free(kept(std::malloc(8)));  // line: outer
}

// It has left the stack by the time that it allocates.
[[gnu::noinline]] void* ends_in_a_jump(std::size_t bytes) {
  return std::malloc(bytes);  // line: jump
}

// It jumps to that function, which then returns to the kernel.
void on_signal(int /*number*/) { outer_step(false); }

[[gnu::noinline]] void quiet_step() { kept(&held); }

[[gnu::noinline]] void only_frees() {
  std::free(held);  // line: free
  held = nullptr;
}

[[gnu::noinline]] void every_form() {
  void* block = kept(std::calloc(1, 1));
  block = kept(std::realloc(block, 2));
  std::free(kept(reallocarray(block, 1, 3)));
  std::free(kept(std::aligned_alloc(64, 64)));
  std::free(kept(memalign(64, 5)));
  support::require(posix_memalign(&block, 64, 6) == 0);
  std::free(kept(valloc(7)));
  std::free(kept(pvalloc(8)));
  std::free(kept(strdup("through the C library")));
  delete kept(new char);
  delete[] kept(new char[9]);
  delete kept(new (std::nothrow) char);
  operator delete(kept(operator new(1, std::align_val_t{64})), std::align_val_t{64});
}

template <class Tag>
[[gnu::noinline]] void tagged() {
  std::free(kept(std::malloc(1)));  // line: tagged
}

}  // namespace engine

namespace {

using support::kept;
using support::require;

char** operands = nullptr;

void steps() {
  for (int step = 0; step < 10; ++step) engine::outer_step(step < 3);
  engine::held = engine::ends_in_a_jump(50);
  engine::quiet_step();
  engine::only_frees();
  engine::every_form();
  engine::tagged<script>();
}

void one_among_many() {
  const long count = std::atol(operands[0]);
  for (long step = 0; step < count; ++step) engine::outer_step(step == count / 4 * 3);
  // The tool's own peak, and then ours.
  for (const pid_t process : {getppid(), getpid()}) {
    std::ifstream status{"/proc/" + std::to_string(process) + "/status"};
    for (std::string word; status >> word && word != "VmHWM:";) {
    }
    long kilobytes = 0;
    status >> kilobytes;
    std::cout << kilobytes << '\n';
  }
}

void named_threads() {
  for (const char* name : {"audio-1", "audio-2", "disk", "<b>\"\x1b\xff\xc2\x9b"}) {
    std::thread{[name] {
      std::free(kept(std::malloc(1)));
      pthread_setname_np(pthread_self(), name);
      std::free(kept(std::malloc(100)));  // line: thread
    }}.join();
  }
}

// As another process would, with no call that the recorder could see. The command polls the names
// in /proc, so the thread keeps this one until the command has opened that file and closed it
// again.
void renamed_through_proc() {
  const int name = open("/proc/self/comm", O_WRONLY);
  require(write(name, "audio", 5) == 5);
  std::array<char, 64> file{};
  std::snprintf(file.data(), file.size(), "/proc/%d/task/%d/comm", getpid(), gettid());
  const int events = inotify_init1(IN_NONBLOCK);
  require(inotify_add_watch(events, file.data(), IN_OPEN | IN_CLOSE_NOWRITE) >= 0);
  for (const int awaited : {IN_OPEN, IN_CLOSE_NOWRITE}) {
    support::wait_until([&] {
      inotify_event event{};
      return read(events, &event, sizeof event) > 0 && static_cast<int>(event.mask) == awaited;
    });
  }
  require(write(name, "done", 4) == 4);
  _exit(0);
}

void real_time_thread() {
  for (const int policy : {SCHED_FIFO, SCHED_RR}) {
    std::thread{[policy] {
      sched_param priority{1};
      std::free(kept(std::malloc(1)));
      require(pthread_setschedparam(pthread_self(), policy, &priority) == 0);
      std::free(kept(std::malloc(100)));  // line: realtime
      priority = {0};
      require(pthread_setschedparam(pthread_self(), SCHED_OTHER, &priority) == 0);
      std::free(kept(std::malloc(1)));
    }}.join();
  }
}

// For --after, which is a time.
void early_and_late() {
  engine::outer_step(true);
  std::this_thread::sleep_for(std::chrono::seconds{2});
  engine::outer_step(true);
}

void in_a_child() {
  if (fork() == 0) {
    engine::outer_step(true);
    _exit(0);
  }
  engine::outer_step(true);
  wait(nullptr);
}

void signal_the_tool() {
  engine::outer_step(true);
  kill(std::atoi(operands[0]) == SIGINT ? 0 : getppid(), std::atoi(operands[0]));
  pause();
}

void handle_a_signal() {
  std::signal(SIGUSR1, engine::on_signal);
  std::raise(SIGUSR1);
}

void host_a_plug_in() {
  void* module = dlopen(operands[0], RTLD_NOW);
  require(module != nullptr);
  reinterpret_cast<void (*)()>(dlsym(module, "entry"))();
  require(dlclose(module) == 0);
}

}  // namespace

int main(int argc, char** argv) {
  operands = argv + 2;
  return support::run_action(argc, argv,
                             {{"steps", steps},
                              {"needle", one_among_many},
                              {"threads", named_threads},
                              {"renamed", renamed_through_proc},
                              {"realtime", real_time_thread},
                              {"late", early_and_late},
                              {"fork", in_a_child},
                              {"signal", signal_the_tool},
                              {"handler", handle_a_signal},
                              {"host", host_a_plug_in},
                              {"crash", [] { std::abort(); }}});
}
