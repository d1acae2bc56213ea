// Runs the pools and the arenas under RealtimeSanitizer, which ends the program at a lock, a sleep,
// a malloc or a system call inside a nonblocking function. Usage: realtime [mutex|malloc]
// The arguments choose controls, which must fail.
#include <list>
#include <thread>

#include <hardcap/global_new.hpp>
#include <hardcap/shared.hpp>

#include "check.hpp"

using hardcap::blocks;
using hardcap::single_threaded;
using hardcap::thread_cached;
using hardcap::thread_safe;

namespace {

using portable::check;

constexpr std::size_t count = 3000;

// Takes every block, is refused, and frees them all in another order. Says whether all went well.
bool fill_and_empty(hardcap::resource& heap, bool is_alone) noexcept [[clang::nonblocking]] {
  std::array<void*, count + 1> taken{};
  std::size_t held = 0;
  while (held < taken.size() && (taken[held] = heap.try_allocate_zeroed(64)) != nullptr) ++held;
  bool is_right = held == count || !is_alone;
  for (std::size_t start = 0; start < 7; ++start) {
    for (std::size_t at = start; at < held; at += 7) {
      is_right = is_right && heap.try_reallocate(taken[at], 64, 60) == taken[at];
      heap.deallocate(taken[at], 60);
    }
  }
  return is_right && heap.stats().alloc_count != 0;
}

bool use_a_container(std::pmr::memory_resource& heap) noexcept [[clang::nonblocking]] {
  std::pmr::list<int> queue{&heap};
  for (int value = 0; value < 100; ++value) queue.push_back(value);
  return queue.size() == 100;
}

bool is_refused(hardcap::resource& heap) noexcept [[clang::nonblocking]] {
  heap.lock(hardcap::on_violation::throw_error);
  return heap.try_allocate(8) == nullptr;
}

// A new thread's first call is in the nonblocking function too.
void check_pool(hardcap::resource& pool) {
  check(fill_and_empty(pool, true) && use_a_container(pool));
  if (pool.caps().thread_safe) {
    bool is_other_right = false;
    std::thread other{[&] { is_other_right = fill_and_empty(pool, false); }};
    const bool is_right = fill_and_empty(pool, false);
    other.join();
    check(is_right && is_other_right);
  }
  check(is_refused(pool));
}

template <class Policy>
void check_pools() {
  static hardcap::bounded_block_resource<count, 64, Policy> pool;
  static hardcap::basic_size_class_resource<Policy, blocks<200, 32>, blocks<count, 64>> classes;
  static std::array<char, hardcap::block_buffer_size<Policy>(count, 64)> buffer;
  hardcap::basic_block_resource<Policy> in_buffer{buffer.data(), buffer.size(), 64};
  check_pool(pool);
  check_pool(classes);
  check_pool(in_buffer);
}

template <class Arena>
bool use_an_arena(Arena& arena) noexcept [[clang::nonblocking]] {
  const bool is_used = use_a_container(arena) && arena.try_allocate(arena.capacity()) == nullptr;
  arena.reset();
  void* block = arena.try_allocate(100);
  const bool has_grown = arena.try_reallocate(block, 100, 200) == block;
  arena.secure_reset();
  return is_used && has_grown && arena.used() == 0 && is_refused(arena);
}

bool use_global_new() noexcept [[clang::nonblocking]] {
  const bool is_served = portable::allocates();
  const hardcap::forbid_allocation forbidden{hardcap::on_violation::throw_error};
  return is_served && !portable::allocates();
}

}  // namespace

HARDCAP_GLOBAL_NEW(heap, hardcap::size_class_resource<blocks<64, 64>, blocks<16, 4096>>);

int main(int argc, char** argv) {
  if (argc > 1) {
    static hardcap::static_buddy_resource<1 << 16> has_mutex;
    static hardcap::system_resource calls_malloc;
    std::pmr::memory_resource* control = &has_mutex;
    if (std::string_view{argv[1]} == "malloc") control = &calls_malloc;
    return use_a_container(*control) ? 0 : 1;
  }
  check_pools<thread_safe>();
  check_pools<single_threaded>();
  check_pools<thread_cached<>>();
  auto pool_segment =
      hardcap::shared_segment::anonymous(hardcap::shared_block_segment_size(count, 64));
  hardcap::shared_block_resource shared_pool{pool_segment, 64, count};
  check_pool(shared_pool);

  static hardcap::static_linear_resource<1 << 14> arena;
  static hardcap::static_linear_resource<1 << 14, single_threaded> own_arena;
  auto arena_segment = hardcap::shared_segment::anonymous(1 << 15);
  hardcap::shared_linear_resource shared_arena{arena_segment};
  check(use_an_arena(arena) && use_an_arena(own_arena) && use_an_arena(shared_arena));
  check(use_global_new());
  return portable::finish();
}
