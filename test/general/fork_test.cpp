// The child of a fork keeps nothing of the threads that it has lost.
#include <unistd.h>

#include <csignal>

#include "general/heaps.hpp"
#include "support/own_stack.hpp"

namespace {

// Both run in processes of their own, so that no thread is left in the test's.
verdict holds_after_fork(const std::function<void()>& before, const std::function<void()>& after) {
  return ends_with_status(in_child([&] {
                            before();
                            _exit(wait_for(start_child(after)));
                          }),
                          0);
}

}  // namespace

BOOST_AUTO_TEST_SUITE(lost_threads)

BOOST_AUTO_TEST_CASE(a_heap_on_a_lost_stack_is_forgotten) {
  own_stack stack;
  heap_of subject{1 << 20};
  BOOST_TEST(holds_after_fork(
      [&] {
        stack.start_and_leave([](const auto& stay) {
          static_general_resource<64 << 10> general;
          bounded_block_resource<256, 64, thread_cached<>> pool;
          stay();
        });
      },
      [&] {
        stack.reuse_for([&] { churn(subject.heap, 100, 1); });
        child_requires(wait_for(start_child([] {})) == 0);
      }));
}

BOOST_AUTO_TEST_CASE(a_lost_threads_caches_return_and_no_new_thread_inherits_them) {
  own_stack stack;
  heap_of subject{1 << 20};
  const std::size_t whole = whole_of(subject.heap);
  bounded_block_resource<256, 64, thread_cached<2>> pool;
  BOOST_TEST(holds_after_fork(
      [&] {
        stack.start_and_leave([&](const auto& stay) {
          churn(subject.heap, 1000, 1);
          pool.deallocate(pool.allocate(64), 64);
          stay();
        });
      },
      [&] {
        child_requires(wait_for(start_child([&] {
                         child_requires(serves(subject.heap, whole));
                         child_requires(exhaust(pool, 64).size() == 256);
                       })) == 0);
        stack.reuse_for([&] {
          child_requires(detail::access::allocate_fast(subject.heap, 16, 1) == nullptr);
          child_requires(detail::access::allocate_fast(pool, 16, 1) == nullptr);
          pool.deallocate(pool.allocate(64), 64);
        });
        child_requires(exhaust(pool, 64).size() == 256);
      }));
}

BOOST_AUTO_TEST_CASE(a_lost_threads_waiver_passes_to_no_thread_and_no_grandchild) {
  own_stack stack;
  BOOST_TEST(holds_after_fork(
      [&] {
        stack.start_and_leave([](const auto& stay) {
          const lock_waiver waiver;
          stay();
        });
      },
      [&] {
        stack.reuse_for([] {
          child_requires(!detail::may_be_in_a_scope());
          child_requires(
              wait_for(start_child([] { child_requires(!detail::is_waiving::get()); })) == 0);
        });
      }));
}

BOOST_AUTO_TEST_CASE(a_heap_that_busy_threads_were_in_works_in_the_child) {
  const outcome result = in_child([] {
    static static_general_resource<4 << 20> heap;
    static std::atomic<int> busy_threads{0};
    for (unsigned seed = 1; seed <= 4; ++seed) {
      std::thread{[seed] {
        for (++busy_threads;;) churn(heap, 200, seed);
      }}.detach();
    }
    wait_until([] { return busy_threads == 4; });
    for (int round = 0; round < 200; ++round) {
      child_requires(wait_for(start_child([] {
                       alarm(20);
                       churn(heap, 500, 9);
                       apart([] { churn(heap, 500, 8); });
                       child_requires(!serves(heap, heap.stats().largest_free_block + 1));
                       child_requires(heap.check_integrity());
                     })) == 0);
    }
    _exit(0);
  });
  BOOST_TEST(ends_with_status(result, 0));
}

BOOST_AUTO_TEST_CASE(damage_in_a_child_is_not_blamed_on_the_user_alone) {
  heap_of subject{1 << 20};
  void* block = subject.heap.allocate(9000);
  apart([] {});
  BOOST_TEST(aborts_with("io_uring", [&] { free_all(subject.heap, {block, block}, 1); }));
}

BOOST_AUTO_TEST_SUITE_END()
