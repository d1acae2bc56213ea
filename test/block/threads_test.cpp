#include <pthread.h>
#include <sys/time.h>

#include <csignal>
#include <future>

#include "support/stress.hpp"
#include "support/test.hpp"

namespace {

// One held block at most for the handler, and one for the code that it interrupts.
bounded_block_resource<130, 16> interrupted_pool;
std::atomic<unsigned> handled{0};
std::atomic<unsigned> refused_in_handler{0};
std::atomic<bool> frozen{false};

void allocate_in_handler(int /*signal*/) {
  void* block = interrupted_pool.try_allocate(16);
  if (block == nullptr) ++refused_in_handler;
  if (block != nullptr) interrupted_pool.deallocate(block, 16);
  ++handled;
}

void freeze(int /*signal*/) {
  frozen = true;
  while (frozen) sched_yield();
  ++handled;
}

// Replaces held blocks one by one in a pool that has a single block to spare. False on a refusal.
bool churn(std::vector<void*>& held, std::minstd_rand& random) {
  void*& first = held[random() % (held.size() / 2)];
  void*& second = held[held.size() / 2 + random() % (held.size() / 2)];
  interrupted_pool.deallocate(first, 16);
  interrupted_pool.deallocate(second, 16);
  first = interrupted_pool.try_allocate(16);
  second = interrupted_pool.try_allocate(16);
  return first != nullptr && second != nullptr;
}

std::vector<void*> all_but_one() {
  std::vector<void*> held = exhaust(interrupted_pool, 16);
  interrupted_pool.deallocate(held.back(), 16);
  held.pop_back();
  return held;
}

template <std::size_t N>
void check_halves_never_refuse() {
  bounded_block_resource<N, 8> pool;
  std::atomic<unsigned> refusals{0};
  on_threads(2, [&](unsigned index) {
    std::minstd_rand random{index + 1};
    std::vector<void*> held(N / 2);
    for (unsigned step = 0; step < 40'000; ++step) {
      const std::array<void**, 3> picks{&held[random() % held.size()],
                                        &held[random() % held.size()], &held[step % held.size()]};
      for (void** pick : picks) {
        if (*pick != nullptr) pool.deallocate(std::exchange(*pick, nullptr), 8);
      }
      for (void** pick : picks) {
        if (*pick == nullptr) *pick = pool.try_allocate(8, 8);
        if (*pick == nullptr) ++refusals;
      }
    }
  });
  BOOST_TEST(refusals == 0U);
  BOOST_TEST(pool.blocks_in_use() == N);
}

using cached = bounded_block_resource<1024, 64, thread_cached<4, 16>>;
static_assert(cached::max_held_back == 64);
static_assert(bounded_block_resource<64, 4096, thread_cached<>>::max_held_back == 0);
static_assert(bounded_block_resource<4096, 65536, thread_cached<>>::max_held_back == 0);
static_assert(basic_size_class_resource<thread_cached<>, blocks<4096, 32>,
                                        blocks<64, 4096>>::max_held_back(0) == 512);

void warm(resource& pool) { pool.deallocate(pool.allocate(8), 8); }

}  // namespace

BOOST_AUTO_TEST_SUITE(block_threads)

BOOST_AUTO_TEST_CASE(no_refusal_while_the_blocks_fit) {
  check_halves_never_refuse<32>();
  check_halves_never_refuse<64>();
  check_halves_never_refuse<4096>();
}

BOOST_AUTO_TEST_CASE(a_tight_pool_keeps_its_counts_while_they_are_read) {
  bounded_block_resource<stress_most_live, 64> tight;
  bounded_block_resource<2048, 64> roomy;
  std::atomic<bool> done{false};
  std::atomic<bool> is_reading{false};
  auto reader = std::async(std::launch::async, [&] {
    std::size_t most = 0;
    for (is_reading = true; !done;)
      most = std::max({most, tight.blocks_in_use(), roomy.peak_blocks_used()});
    return most;
  });
  wait_until([&] { return is_reading.load(); });
  const stress_result result = stress(tight, 64, 50'000);
  stress(roomy, 64, 50'000);
  done = true;
  const std::size_t most_seen = reader.get();
  BOOST_TEST((most_seen > 0 && most_seen <= stress_most_live), most_seen);
  BOOST_TEST(result.refusals + result.damaged == 0U);
  BOOST_TEST(tight.alloc_count() == result.allocations);
  BOOST_TEST(tight.dealloc_count() == result.allocations);
  BOOST_TEST(exhaust(tight, 64).size() == stress_most_live);
}

BOOST_AUTO_TEST_CASE(a_signal_handler_may_allocate) {
  BOOST_TEST(ends_with_status(in_child([] {
                                std::vector<void*> held = all_but_one();
                                std::minstd_rand random{1};
                                std::signal(SIGALRM, allocate_in_handler);
                                const itimerval often{{0, 100}, {0, 100}};
                                setitimer(ITIMER_REAL, &often, nullptr);
                                while (handled < 3000) child_requires(churn(held, random));
                                child_requires(refused_in_handler == 0);
                              }),
                              0));
}

// ThreadSanitizer delivers a signal only once the thread is in one of its own functions.
BOOST_AUTO_TEST_CASE(a_stalled_thread_blocks_no_one,
                     *only_if(!HARDCAP_DETAIL_TSAN, "ThreadSanitizer delays signals")) {
  BOOST_TEST(ends_with_status(in_child([] {
                                std::vector<void*> held = all_but_one();
                                std::signal(SIGUSR1, freeze);
                                std::thread victim{[&] {
                                  for (std::minstd_rand random{1};;)
                                    child_requires(churn(held, random));
                                }};
                                for (unsigned round = 0; round < 300; ++round) {
                                  pthread_kill(victim.native_handle(), SIGUSR1);
                                  while (!frozen) sched_yield();
                                  for (int call = 0; call < 10; ++call) warm(interrupted_pool);
                                  frozen = false;
                                  while (handled == round) sched_yield();
                                }
                                _exit(0);
                              }),
                              0));
}

BOOST_AUTO_TEST_CASE(an_ending_thread_returns_its_cache_in_every_instance) {
  cached first;
  cached second;
  for (int round = 0; round < 300; ++round) {
    on_threads(2, [&](unsigned) {
      warm(first);
      warm(second);
    });
  }
  BOOST_TEST(first.alloc_count() == 600U);
  BOOST_TEST(second.dealloc_count() == 600U);
  BOOST_TEST(exhaust(first, 64).size() == 1024U);
  BOOST_TEST(exhaust(second, 64).size() == 1024U);
}

BOOST_AUTO_TEST_CASE(caches_hold_back_no_more_than_stated) {
  cached pool;
  std::promise<void> finish;
  const std::shared_future<void> finished = finish.get_future();
  std::vector<std::thread> threads;
  for (int index = 0; index < 8; ++index) {
    std::promise<void> ready;
    std::future<void> is_ready = ready.get_future();
    threads.emplace_back([&, signal = std::move(ready)]() mutable {
      free_all(pool, exhaust(pool, 64), 64);
      signal.set_value();
      finished.wait();
    });
    is_ready.wait();
  }
  BOOST_TEST(pool.blocks_in_use() == 0U);
  const std::size_t served = exhaust(pool, 64).size();
  BOOST_TEST((served < 1024 && served >= 1024 - cached::max_held_back));
  BOOST_TEST(refuses(failure_reason::exhausted, "threads' caches", pool, 64));
  finish.set_value();
  for (std::thread& thread : threads) thread.join();
  BOOST_TEST(served + exhaust(pool, 64).size() == 1024U);
}

BOOST_AUTO_TEST_CASE(the_first_threads_get_most_of_a_small_pools_caches) {
  using small = bounded_block_resource<256, 64, thread_cached<>>;
  static_assert(small::max_held_back == 32);
  small pool;
  free_all(pool, exhaust(pool, 64), 64);
  std::size_t served = 0;
  on_threads(1, [&](unsigned) { served = exhaust(pool, 64).size(); });
  BOOST_TEST((served < 256 - 2 && served >= 256 - 8));
}

BOOST_AUTO_TEST_CASE(thread_destructors_may_allocate_and_free) {
  static cached pool;
  struct late_user {
    ~late_user() {
      pool.deallocate(block, 8);
      warm(pool);
    }
    void* block = pool.allocate(8);
  };
  warm(pool);
  // Made after hardcap's own key, so its destructor runs after the cache is gone.
  pthread_key_t key{};
  pthread_key_create(&key, [](void* user) { delete static_cast<late_user*>(user); });
  on_threads(3, [key](unsigned) {
    thread_local const late_user user;
    pthread_setspecific(key, new late_user);
  });
  pthread_key_delete(key);
  BOOST_TEST(pool.alloc_count() == 13U);
  BOOST_TEST(exhaust(pool, 64).size() == 1024U);
}

BOOST_AUTO_TEST_CASE(a_thread_may_outlive_the_resource) {
  auto pool = std::make_unique<cached>();
  std::size_t served = 0;
  on_threads(1, [&](unsigned) {
    warm(*pool);
    pool.reset();
    pool = std::make_unique<cached>();
    served = exhaust(*pool, 64).size();
    pool.reset();
  });
  BOOST_TEST(served == 1024U);
}

BOOST_AUTO_TEST_CASE(a_double_free_is_found_in_another_threads_cache) {
  cached pool;
  void* block = pool.allocate(64);
  // Data that looks like the mark of a free block is not taken for one.
  const std::uint32_t mark = 0xF4EEB10C;
  std::memcpy(bytes_of(block) + 60, &mark, sizeof mark);
  pool.deallocate(block, 64);
  BOOST_TEST(aborts_with("double free",
                         [&] { on_threads(1, [&](unsigned) { pool.deallocate(block, 64); }); }));
}

BOOST_AUTO_TEST_CASE(a_double_free_is_caught_if_the_first_came_from_a_thread_without_a_cache) {
  bounded_block_resource<256, 64, thread_cached<1, 8>> pool;
  // This thread takes the only slot, and empties its cache.
  std::vector<void*> blocks(4);
  for (void*& each : blocks) each = pool.allocate(64);
  on_threads(1, [&](unsigned) { free_all(pool, {blocks[0], blocks[1]}, 64); });
  BOOST_REQUIRE(pool.allocate(64) == blocks[0]);
  BOOST_TEST(aborts_with("double free", [&] { pool.deallocate(blocks[1], 64); }));
}

BOOST_AUTO_TEST_SUITE_END()
