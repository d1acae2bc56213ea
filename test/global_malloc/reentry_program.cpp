// Comes back into the heap at awkward moments. HEAP names the heap; without it, malloc is glibc's.
#include <link.h>
#include <pthread.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>
#include <unwind.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstring>
#include <mutex>
#include <random>
#include <thread>

#include "support/actions.hpp"
#include "support/waiting.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier): libgcc's names.
extern "C" void __register_frame(void* table);
extern "C" void __deregister_frame(void* table);
// NOLINTEND(bugprone-reserved-identifier)

#if defined(HEAP)
#include <hardcap/global_malloc.hpp>

using buddy = hardcap::selectable_resource<hardcap::static_buddy_resource<1 << 22>>;
using general = hardcap::static_general_resource<1 << 22>;
using good_fit =
    hardcap::selectable_resource<hardcap::static_general_resource<1 << 22, hardcap::thread_safe>>;
using own_lock = hardcap::static_buddy_resource<1 << 22, std::mutex>;
using classes = hardcap::selectable_resource<
    hardcap::size_class_resource<hardcap::blocks<4096, 512>, hardcap::blocks<8, 1 << 17>>>;
HARDCAP_GLOBAL_MALLOC(heap, HEAP);
#endif

extern "C" char* log_line();

namespace {

using support::kept;
using support::require;

void allocate() { std::free(kept(std::malloc(24))); }

// Blocks that say who owns them.
class holdings {
 public:
  explicit holdings(unsigned char owner) : owner_{owner}, random_{owner} {}
  ~holdings() {
    for (unsigned char* block : blocks_) std::free(block);
  }

  void replace_one() {
    unsigned char*& block = blocks_[random_() % blocks_.size()];
    require(block == nullptr || (block[0] == owner_ && block[15] == owner_));
    std::free(block);
    const std::size_t bytes = 16 + random_() % 400;
    block = static_cast<unsigned char*>(std::memset(std::malloc(bytes), owner_, bytes));
  }

 private:
  unsigned char owner_;
  std::minstd_rand random_;
  std::array<unsigned char*, 64> blocks_{};
};

void require_success_of(pid_t child) {
  int status = 0;
  require(waitpid(child, &status, 0) == child && status == 0);
}

void fork_while_others_allocate() {
  std::atomic<bool> done{false};
  std::atomic<int> busy_threads{0};
  std::thread logger{[&] {
    for (++busy_threads; !done;) log_line();
  }};
  std::thread worker{[&] {
    holdings own{1};
    for (++busy_threads; !done;) own.replace_one();
  }};
  support::wait_until([&] { return busy_threads == 2; });
  holdings own{2};
  for (int round = 0; round < 150; ++round) {
    own.replace_one();
    const pid_t child = fork();
    if (child == 0) {
      alarm(20);
      for (int step = 0; step < 1500; ++step) own.replace_one();
      _exit(0);
    }
    require_success_of(child);
  }
  done = true;
  logger.join();
  worker.join();
}

// glibc's fork takes the list of streams after all fork handlers have run.
void fork_while_stdio_is_locked() {
  flockfile(stdout);
  // The flusher holds the list and waits for stdout, and the forker waits for the list.
  static std::atomic<pid_t> flushing{0};
  static std::atomic<pid_t> forking{0};
  std::thread flusher{[] {
    flushing = gettid();
    std::fflush(nullptr);
  }};
  support::wait_until([] { return support::is_asleep(flushing); });
  std::thread forker{[] {
    forking = gettid();
    const pid_t child = fork();
    if (child == 0) _exit(0);
    require_success_of(child);
  }};
  support::wait_until([] { return support::is_asleep(forking); });
  allocate();
  funlockfile(stdout);
  flusher.join();
  forker.join();
}

volatile std::sig_atomic_t signals = 0;
volatile std::sig_atomic_t is_child = 0;

void send_a_signal_soon() {
  const itimerval soon{{0, 0}, {0, 200}};
  setitimer(ITIMER_REAL, &soon, nullptr);
}

// The child returns from the handler, and goes on with the call that was interrupted.
void fork_in_a_signal_handler() {
  std::signal(SIGALRM, [](int) {
    const pid_t child = fork();
    is_child = child == 0 ? 1 : 0;
    if (child == 0) return;
    require_success_of(child);
    signals = signals + 1;
    send_a_signal_soon();
  });
  holdings own{3};
  for (send_a_signal_soon(); signals < 400 && is_child == 0;) own.replace_one();
  std::signal(SIGALRM, SIG_IGN);
  for (int step = 0; step < 100; ++step) own.replace_one();
  if (is_child != 0) _exit(0);
}

void leak_one_block() {
  log_line();
  std::thread{[] { std::puts("buffered"); }}.join();
  kept(std::malloc(333));
}

#if defined(HEAP)

void allocate_in_a_signal_handler() {
  std::signal(SIGALRM, [](int) {
    char* block = kept(new char[64]);
    const char on_the_stack = 0;
    require(std::abs(block - &on_the_stack) > 1 << 20);
    delete[] block;
    signals = signals + 1;
    send_a_signal_soon();
  });
  for (send_a_signal_soon(); signals < 1000;) {
    const hardcap::permit_allocation scope;
    require(signals % 8 != 0 || hardcap::global_new_in_effect());
    allocate();
  }
  std::signal(SIGALRM, SIG_IGN);
}

void stray() {
  heap().lock();
  allocate();
}

// A signal can catch its own thread halfway into that lock, which is then as good as another's.
void stray_while_the_loader_is_locked() {
  static std::atomic<bool> is_held{false};
  std::thread{[] {
    dl_iterate_phdr(
        [](dl_phdr_info*, std::size_t, void*) -> int {
          for (is_held = true;;) pause();
        },
        nullptr);
  }}.detach();
  while (!is_held) std::this_thread::yield();
  allocate();
  log_line();
  const hardcap::forbid_allocation forbidden;
  allocate();
}

void throw_after_the_lock() {
  heap().lock(hardcap::on_violation::report);
  try {
    throw 1;
  } catch (const int& thrown) {
    require(thrown == 1 && heap().stats().violation_count != 0);
  }
}

// As a JIT compiler does. The table has one common entry, and one for 16 bytes of code at 0x1000.
void throw_after_registering_frames() {
  alignas(8) static std::array<std::uint32_t, 11> table{12,     0, 0x78010001, 16, 20, 20,
                                                        0x1000, 0, 16,         0,  0};
  __register_frame(table.data());
  throw_after_the_lock();
  __deregister_frame(table.data());
  // The next search sorts the table, with malloc and under libgcc's mutex. Above, that search was
  // a report's. Here it is the program's, so the report of that malloc must not unwind.
  __register_frame(table.data());
  _Unwind_Backtrace([](_Unwind_Context*, void*) { return _URC_NO_REASON; }, nullptr);
  __deregister_frame(table.data());
}

void report_with_a_cancellation_pending() {
  pthread_t thread{};
  const auto run = [](void*) -> void* {
    // usleep is there as a cancellation point.
    hardcap::set_failure_handler([](const hardcap::allocation_failure&) { usleep(1); });
    const hardcap::forbid_allocation scope{hardcap::on_violation::report};
    {
      const hardcap::permit_allocation loading_the_unwinder;
      pthread_cancel(pthread_self());
    }
    allocate();
    signals = 1;
    pthread_testcancel();
    return nullptr;
  };
  void* result = nullptr;
  require(pthread_create(&thread, nullptr, run, nullptr) == 0 &&
          pthread_join(thread, &result) == 0);
  require(signals == 1 && result == PTHREAD_CANCELED);
}

// As test frameworks do. Another thread must get in too.
void allocate_when_aborted() {
  std::signal(SIGABRT, [](int) {
    std::thread{allocate}.join();
    allocate();
    std::_Exit(0);
  });
}

void free_twice() {
  allocate_when_aborted();
  void* block = std::malloc(24);
  std::free(kept(block));
  std::free(kept(block));
  std::_Exit(1);
}

void write_after_free() {
  allocate_when_aborted();
  std::array<void*, 8> blocks{};
  for (void*& block : blocks) block = std::malloc(100);
  std::free(kept(blocks[3]));
  std::memset(kept(blocks[3]), 'x', 16);
  for (int round = 0; round < 2000; ++round) std::free(kept(std::malloc(100)));
  std::_Exit(1);
}

void stray_again_when_aborted() {
  std::signal(SIGABRT, [](int) { allocate(); });
  stray();
}

void use_the_heap_in_the_failure_handler() {
  hardcap::set_failure_handler([](const hardcap::allocation_failure&) {
    allocate();
    signals = signals + (heap().stats().blocks_in_use != 0 ? 1 : 0);
  });
  require(kept(std::malloc(1 << 23)) == nullptr);
  heap().lock(hardcap::on_violation::report);
  allocate();
  require(signals == 2 && heap().stats().violation_count == 2);
}

#endif

}  // namespace

int main(int argc, char** argv) {
  return support::run_action(argc, argv,
                             {
                                 {"fork", fork_while_others_allocate},
                                 {"fork_stdio", fork_while_stdio_is_locked},
                                 {"fork_in_handler", fork_in_a_signal_handler},
                                 {"leak", leak_one_block},
#if defined(HEAP)
                                 {"signal", allocate_in_a_signal_handler},
                                 {"loader", stray_while_the_loader_is_locked},
                                 {"stray", stray},
                                 {"throw", throw_after_the_lock},
                                 {"jit", throw_after_registering_frames},
                                 {"cancel", report_with_a_cancellation_pending},
                                 {"free_twice", free_twice},
                                 {"write_after_free", write_after_free},
                                 {"stray_again", stray_again_when_aborted},
                                 {"handler", use_the_heap_in_the_failure_handler},
#endif
                             });
}
