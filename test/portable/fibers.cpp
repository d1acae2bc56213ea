// A fiber that moves to another thread between two calls uses that thread's cache.
#include <hardcap/hardcap.hpp>

#include "check.hpp"

#if defined(__linux__) && !HARDCAP_DETAIL_ASAN && !HARDCAP_DETAIL_TSAN

#include <ucontext.h>

#include <thread>

namespace portable {
namespace {

ucontext_t fiber;
ucontext_t host;
std::array<std::uintptr_t, 2> identities_in_fiber;
std::array<void*, 2> blocks_in_fiber;

// Not swapcontext itself, which compilers know to return twice.
[[gnu::noinline]] void switch_to(ucontext_t& next, ucontext_t& left) { swapcontext(&left, &next); }

// All of it is one function, in which a compiler would read the thread pointer once.
template <class Resource>
void work_on_two_threads(Resource& subject) {
  for (std::size_t turn = 0; turn < 2; ++turn) {
    identities_in_fiber[turn] = hardcap::detail::thread_identity();
    blocks_in_fiber[turn] = subject.allocate(64);
    subject.deallocate(blocks_in_fiber[turn], 64);
    switch_to(host, fiber);
  }
}

template <class Resource>
void check_migration() {
  static Resource subject;
  alignas(16) static std::array<char, 1 << 16> stack;
  getcontext(&fiber);
  fiber.uc_stack.ss_sp = stack.data();
  fiber.uc_stack.ss_size = stack.size();
  void (*const body)() = [] { work_on_two_threads(subject); };
  makecontext(&fiber, body, 0);
  switch_to(fiber, host);
  std::uintptr_t second_thread = 0;
  std::thread{[&] {
    second_thread = hardcap::detail::thread_identity();
    switch_to(fiber, host);
  }}.join();
  check(identities_in_fiber[0] != second_thread && identities_in_fiber[1] == second_thread);
  // The first block is still in the first thread's cache.
  check(blocks_in_fiber[0] != blocks_in_fiber[1] && subject.allocate(64) == blocks_in_fiber[0]);
}

}  // namespace

void run_fiber_tests() {
  check_migration<hardcap::bounded_block_resource<1024, 64, hardcap::thread_cached<2>>>();
  check_migration<hardcap::static_general_resource<1 << 20>>();
}

}  // namespace portable

#else

// The sanitizers would have to be told of each switch.
void portable::run_fiber_tests() {
  skip("fibers",
       HARDCAP_DETAIL_ASAN || HARDCAP_DETAIL_TSAN ? "not under a sanitizer" : "no ucontext");
}

#endif
