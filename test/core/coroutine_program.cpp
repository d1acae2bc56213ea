// C++20: a coroutine's frames come from a pool, while the global heap is locked.
#include <coroutine>

#include <hardcap/global_new.hpp>

#include "support/actions.hpp"

HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource);

namespace {

hardcap::bounded_block_resource<2, 256> frames;

struct task {
  struct promise_type : hardcap::allocated_from<frames> {
    task get_return_object() { return {std::coroutine_handle<promise_type>::from_promise(*this)}; }
    static std::suspend_always initial_suspend() noexcept { return {}; }
    static std::suspend_never final_suspend() noexcept { return {}; }
    static void return_void() noexcept {}
    static void unhandled_exception() noexcept { std::abort(); }
  };

  std::coroutine_handle<> handle;
};

// A placement form of `new` would put the frame at `counter`.
[[gnu::noinline]] task count_up(void* counter) {
  ++*static_cast<int*>(counter);
  co_return;
}

bool is_refused(int& counter) {
  try {
    count_up(&counter).handle.destroy();
    return false;
  } catch (const hardcap::allocation_failure&) {
    return true;
  }
}

}  // namespace

int main() {
  heap().lock();
  int counter = 0;
  const task first = count_up(&counter);
  const task second = count_up(&counter);
  support::require(frames.blocks_in_use() == 2 && frames.owns(first.handle.address()));
  support::require(is_refused(counter));
  first.handle.resume();
  second.handle.destroy();
  support::require(counter == 1 && frames.blocks_in_use() == 0);
}
