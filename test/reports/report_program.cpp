// Violates the lock in many ways. The tests find a line by its comment.
#include <dlfcn.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstring>
#include <list>
#include <string>
#include <thread>
#include <vector>

#include <hardcap/global_malloc.hpp>

#include "support/actions.hpp"
#include "support/system_calls.hpp"

HARDCAP_GLOBAL_MALLOC(heap, hardcap::static_buddy_resource<1 << 22>);

namespace audio {

struct mixer {
  [[gnu::always_inline]] void remember(int sample) {
    history.push_back(sample);  // line: inlined
  }
  [[gnu::noinline]] void process(int sample) {
    remember(sample);  // line: caller
    support::kept(this);
  }

  std::vector<int> history;
};

}  // namespace audio

namespace {

using hardcap::on_violation;
using support::kept;
using support::require;

char** operands = nullptr;

[[gnu::noinline]] void allocate() { std::free(kept(std::malloc(24))); }  // line: malloc

// The loop stays one, so that its calls have one stack.
void repeat(int count, void (*work)()) {
  for (volatile int left = count; left > 0; left = left - 1) work();
}

// Each bit of `path` picks one of two calls, so each path is another stack.
[[gnu::noinline]] void allocate_by_path(unsigned path) {
  static volatile int side = 0;
  if (path == 1) return allocate();
  if (path % 2 == 0) {
    allocate_by_path(path / 2);
    side = 0;
  } else {
    side = 1;
    allocate_by_path(path / 2);
    kept(&side);
  }
}

void stray_on_a_thread() {
  std::thread{[] {
    pthread_setname_np(pthread_self(), "audio\n#0");
    audio::mixer mixer;
    heap().lock();
    mixer.process(1);  // line: lambda
  }}.join();
}

void often_and_once() {
  audio::mixer mixer;
  heap().lock(on_violation::report);
  repeat(100'000, allocate);
  mixer.process(1);
}

void on_many_threads() {
  std::vector<std::thread> threads;
  threads.reserve(4);
  std::atomic<bool> may_start{false};
  for (unsigned own = 0; own < 4; ++own) {
    threads.emplace_back([own, &may_start] {
      while (!may_start) std::this_thread::yield();
      for (volatile unsigned step = 0; step < 800; step = step + 1)
        allocate_by_path(32 + (own * 4 + step % 8));
    });
  }
  heap().lock(on_violation::report);
  may_start = true;
  for (std::thread& each : threads) each.join();
}

void by_too_many_stacks() {
  heap().lock(on_violation::report);
  for (volatile unsigned path = 512; path < 512 + 300; path = path + 1) allocate_by_path(path);
}

void repeat_without_system_calls() {
  heap().lock(on_violation::report);
  repeat(1000, [] {
    allocate();
    if (heap().stats().violation_count == 1) require(support::allow_only_getrusage_and_exit());
  });
  _exit(heap().stats().violation_count == 1000 ? 0 : 1);
}

// The test's addr2line answers only once this file exists.
void go_on_without_names() {
  heap().lock(on_violation::report);
  allocate();
  require(symlink("/", operands[0]) == 0);
}

void name_without_the_heap() {
  heap().lock(on_violation::report);
  const std::uint64_t before = heap().stats().alloc_count;
  allocate();
  hardcap::flush_reports();
  require(heap().stats().alloc_count == before + 1 && wait(nullptr) < 0);
}

// The test's addr2line holds the helper up until operands[0] exists.
void exec_while_naming() {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(static_cast<unsigned>(sched_getcpu()), &one);
  require(sched_setaffinity(0, sizeof one, &one) == 0);
  heap().lock(on_violation::report);
  allocate();
  execl("/proc/self/exe", "again", "have_no_child", operands[0], nullptr);
}

void have_no_child() {
  require(waitpid(-1, nullptr, WNOHANG | __WALL) < 0 && errno == ECHILD);
  require(symlink("/", operands[0]) == 0);
  std::printf("%d", sched_getcpu());
}

void send_to_a_sink() {
  hardcap::set_report_sink([](std::string_view message) {
    require(write(STDOUT_FILENO, "<", 1) == 1 &&
            write(STDOUT_FILENO, message.data(), message.size()) > 0);
  });
  often_and_once();
}

void send_to_a_sink_that_allocates() {
  hardcap::set_report_sink([](std::string_view /*message*/) { std::free(kept(std::malloc(777))); });
  heap().lock();
  std::free(kept(std::malloc(555)));
}

void stay_silent() {
  hardcap::set_report_sink(hardcap::discard_reports);
  often_and_once();
  heap().lock();
  allocate();
}

void report_in_parent_and_child() {
  heap().lock(on_violation::report);
  repeat(3, allocate);
  if (fork() == 0) {
    repeat(2, allocate);
    std::exit(0);
  }
  require(wait(nullptr) > 0);
}

void report_a_module_that_goes() {
#if !defined(WITHOUT_PLUG_INS)
  void* module = dlopen(operands[0], RTLD_NOW);
  const auto stray = reinterpret_cast<void (*)()>(dlsym(module, "entry"));
  hardcap::set_report_sink([](std::string_view message) {
    require(write(STDERR_FILENO, message.data(), message.size()) > 0);
  });
  {
    const hardcap::forbid_allocation scope{on_violation::report};
    stray();
  }
  require(dlclose(module) == 0);
#endif
}

void stray_with_another_effective_user() {
  require(seteuid(65534) == 0);
  stray_on_a_thread();
}

void free_twice() {
  hardcap::bounded_block_resource<4, 32> pool;
  pool.set_name("voices");
  void* block = pool.allocate(8);
  pool.deallocate(block, 8);
  pool.deallocate(block, 8);  // line: double_free
  kept(&pool);
}

void stray_from_a_pool() {
  hardcap::bounded_block_resource<4, 32> pool;
  pool.lock(on_violation::report);
  pool.deallocate(kept(pool.allocate(8)), 8);  // line: pool
}

void free_twice_in_a_child() {
  void* block = heap().allocate(64);
  heap().deallocate(block, 64);
  if (fork() == 0) heap().deallocate(block, 64);
  require(wait(nullptr) > 0);
}

void stray_under_a_title() {
  std::fill_n(program_invocation_name, std::strlen(program_invocation_name), 'x');
  stray_from_a_pool();
}

void exhaust_and_leak() {
  hardcap::bounded_block_resource<10, 32> pool;
  pool.set_name("voices");
  hardcap::debug_resource debug{&pool};
  std::pmr::list<int> notes{&debug};
  for (int count = 0; count < 7; ++count) notes.push_back(count);  // line: notes
  while (kept(debug.try_allocate(20)) != nullptr) {                // line: rest
  }
}

}  // namespace

int main(int argc, char** argv) {
  operands = argv + 2;
  return support::run_action(argc, argv,
                             {{"stray", stray_on_a_thread},
                              {"often", often_and_once},
                              {"threads", on_many_threads},
                              {"many", by_too_many_stacks},
                              {"repeat", repeat_without_system_calls},
                              {"go_on", go_on_without_names},
                              {"exec", exec_while_naming},
                              {"have_no_child", have_no_child},
                              {"pool", stray_from_a_pool},
                              {"heapless", name_without_the_heap},
                              {"sink", send_to_a_sink},
                              {"allocating_sink", send_to_a_sink_that_allocates},
                              {"free_twice_in_a_child", free_twice_in_a_child},
                              {"title", stray_under_a_title},
                              {"silent", stay_silent},
                              {"fork", report_in_parent_and_child},
                              {"unload", report_a_module_that_goes},
                              {"privileged", stray_with_another_effective_user},
                              {"free_twice", free_twice},
                              {"holders", exhaust_and_leak}});
}
