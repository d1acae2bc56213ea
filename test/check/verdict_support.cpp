// With LIBRARY, it is the shared library.
#include "verdict_support.hpp"

#if defined(LIBRARY)

void in_library(int n) {
  static void* volatile own = nullptr;
  if (n > 0 || own == &own) own = std::malloc(static_cast<std::size_t>(n));
}

#else

#include <pthread.h>
#include <ucontext.h>

#include <csetjmp>
#include <csignal>
#include <cstdarg>

void* volatile kept;
volatile int ticks;
volatile int one = 1;
volatile int choice = 1;
volatile int depth = 1000;
Log journal;

namespace {

Sink plain_sink;
std::jmp_buf way_out;
const Case* running = nullptr;
work pending = nullptr;

void require(bool condition) {
  if (!condition) std::abort();
}

// One call site for the case and for a helper, so that their return addresses are the same.
APART void call(void (*function)(int), int n) {
  try {
    if (setjmp(way_out) == 0) function(n);
  } catch (int thrown) {
    require(thrown == n);
  }
}

void make_calls() {
  for (int done = 0; done < running->calls; ++done) {
    call(running->caller, running->size);
    call(add_through, 8);
  }
}

}  // namespace

Sink* volatile sink = &plain_sink;
void (*volatile add_through)(int) = [](int n) { journal.add(n); };

void Log::add(int n) {
  if (n > 0) kept = std::malloc(static_cast<std::size_t>(n));
  entries += n > 0 ? 1 : 0;
}

void Sink::add(int n) { journal.add(n); }

void add_all(double first, int n, double second, double third) {
  require(first == 1.5 && second == 2.5 && third == 3.5);
  journal.add(n);
}

void add_rest(int n, ...) {
  std::va_list rest;
  va_start(rest, n);
  const double first = va_arg(rest, double);
  add_all(first, n, va_arg(rest, double), 3.5);
  va_end(rest);
}

void bounce(int n, int left) {
  static void (*volatile again)(int, int) = bounce;
  left == 0 ? journal.add(n) : again(n, left - 1);
}

void add_and_throw(int n) {
  journal.add(n);
  if (n > 0) throw int{n};
}

void add_and_jump(int n) {
  journal.add(n);
  if (n > 0) std::longjmp(way_out, 1);
}

void directly(work calls) { calls(); }

void on_deaf_thread(work calls) {
  pending = calls;
  const auto run = [](void* /*unused*/) -> void* {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    pending();
    return nullptr;
  };
  pthread_t thread{};
  require(pthread_create(&thread, nullptr, run, nullptr) == 0 &&
          pthread_join(thread, nullptr) == 0);
}

void on_fiber(work calls) {
  constexpr std::size_t stack_bytes = 1 << 18;
  ucontext_t caller{};
  ucontext_t fiber{};
  getcontext(&fiber);
  kept = std::malloc(stack_bytes);
  fiber.uc_stack = {kept, 0, stack_bytes};
  fiber.uc_link = &caller;
  makecontext(&fiber, calls, 0);
  swapcontext(&caller, &fiber);
}

void in_handler(work calls) {
  pending = calls;
  std::signal(SIGUSR1, [](int /*number*/) { pending(); });
  std::raise(SIGUSR1);
}

void run_case(const Case& chosen) {
  running = &chosen;
  journal.add(100);
  in_library(100);
  near(100);
  chosen.context(make_calls);
}

#endif
