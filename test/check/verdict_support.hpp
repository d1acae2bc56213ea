// What the cases of verdicts.py call. Each helper allocates once if `n` is above zero.
#pragma once

#include <cstdlib>

#if __cplusplus >= 202002L
#include <coroutine>
#endif

#define APART __attribute__((noinline))

extern void* volatile kept;
extern volatile int ticks;
// Always 1, 1 and many, which the compiler must not know.
extern volatile int one;
extern volatile int choice;
extern volatile int depth;

struct Log {
  void add(int n);
  int entries;
};
extern Log journal;

struct Sink {
  virtual void add(int n);
};
extern Sink* volatile sink;
extern void (*volatile add_through)(int n);

// In the same file as its callers, so that a jump to it may be a short one.
[[maybe_unused]] APART static void near(int n) {
  if (n > 0) kept = std::malloc(static_cast<std::size_t>(n));
}
void in_library(int n);
// These abort if their other arguments are not those of verdicts.py.
void add_all(double first, int n, double second, double third);
void add_rest(int n, ...);
// Reaches the allocation through `left` tail calls, where the build makes them.
void bounce(int n, int left);
// These leave without returning, if they allocate.
void add_and_throw(int n);
void add_and_jump(int n);

using work = void (*)();
void directly(work calls);
// It has blocked every signal.
void on_deaf_thread(work calls);
void on_fiber(work calls);
void in_handler(work calls);

struct Case {
  void (*caller)(int n);
  void (*context)(work calls);
  int size;
  int calls;
};
void run_case(const Case& chosen);

#if __cplusplus >= 202002L
// Its frame takes nothing from the heap.
struct Task {
  struct promise_type {
    Task get_return_object() { return {std::coroutine_handle<promise_type>::from_promise(*this)}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::abort(); }
    static void* operator new(std::size_t /*bytes*/) {
      alignas(64) static char frame[512];
      return frame;
    }
    static void operator delete(void* /*frame*/) {}
  };
  void finish() const { handle.resume(); }
  std::coroutine_handle<> handle;
};
#endif
