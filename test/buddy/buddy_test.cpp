#include <sys/mman.h>
#include <sys/resource.h>

#include <mutex>

#include "support/stress.hpp"
#include "support/test.hpp"

namespace {

struct buddy_buffer {
  alignas(4096) std::array<char, 1 << 17> bytes;
};

struct counting_lock {
  void lock() {
    mutex.lock();
    ++uses;
  }
  void unlock() { mutex.unlock(); }
  std::mutex mutex;
  static inline std::uint64_t uses = 0;
};

bool raise_priority() {
  const sched_param priority{1};
  return pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) == 0;
}

auto with_real_time_priority() {
  return only_where([] { return in_child([] { child_requires(raise_priority()); }).status == 0; },
                    "no real-time priority");
}

static_assert(sizeof(static_buddy_resource<1 << 20>) <= (1 << 20) + (1 << 16) + 5120);

void stay_on_one_core() {
  cpu_set_t one_core;
  CPU_ZERO(&one_core);
  CPU_SET(static_cast<std::size_t>(sched_getcpu()), &one_core);
  child_requires(sched_setaffinity(0, sizeof one_core, &one_core) == 0);
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(buddy, buddy_buffer)

BOOST_AUTO_TEST_CASE(any_buffer_agrees_with_the_model_and_stays_sound) {
  std::minstd_rand random{1};
  for (unsigned seed = 1; seed <= 12; ++seed) {
    const std::size_t size = 200 + random() % (std::size_t{60'000} >> seed % 4);
    const std::size_t min_block = std::size_t{16} << seed % 3;
    buddy_resource heap{bytes.data() + random() % 5000, size, min_block};
    const std::string empty = printed(heap.free_blocks());
    BOOST_TEST(model(heap, {2000, seed + 2}, seed).run(1200, [&] {
      return heap.check_integrity();
    }) == "");
    BOOST_TEST(printed(heap.free_blocks()) == empty);
    // The whole buffer is used, but for one byte a block and less than a block at each end.
    const std::size_t blocks = exhaust(heap, min_block).size();
    BOOST_TEST(blocks * min_block == heap.stats().capacity_bytes);
    BOOST_TEST((blocks + 2) * (min_block + 1) > size);
  }
}

BOOST_AUTO_TEST_CASE(a_power_of_two_costs_exactly_itself) {
  static_buddy_resource<4096> heap;
  for (std::size_t size = 16; size <= 4096; size *= 2) {
    const std::vector<void*> blocks = exhaust(heap, size, size);
    BOOST_TEST(blocks.size() == 4096 / size);
    free_all(heap, blocks, 1);
  }
  BOOST_TEST(heap.stats().rounding_bytes == 0U);
}

BOOST_AUTO_TEST_CASE(alignment_beyond_the_buffers_own_is_served) {
  for (const std::size_t skip : {0U, 1U, 4096U, 8192U, 12288U}) {
    buddy_resource heap{bytes.data() + skip, 100'000};
    void* block = heap.allocate(100, 32768);
    BOOST_TEST((is_aligned(block, 32768) && heap.owns(block) && heap.check_integrity()));
    BOOST_TEST(heap.try_reallocate(block, 100, 50, 32768, {false}) == block);
    heap.deallocate(block, 100, 32768);
    BOOST_TEST((heap.stats().bytes_in_use == 0 && heap.check_integrity()));
  }
}

BOOST_AUTO_TEST_CASE(a_pool_may_pass_four_gibibytes, *unless_sanitized()) {
  constexpr std::size_t gibibyte = std::size_t{1} << 30U;
  constexpr std::size_t size = buddy_buffer_size(5 * gibibyte, 4096);
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  BOOST_REQUIRE(memory != MAP_FAILED);
  {
    buddy_resource heap{memory, size, 4096};
    const std::vector<void*> blocks = exhaust(heap, gibibyte);
    BOOST_TEST(blocks.size() == 5U);
    BOOST_TEST(heap.stats().bytes_in_use == 5 * gibibyte);
    free_all(heap, blocks, gibibyte);
    BOOST_TEST((heap.try_allocate(4 * gibibyte) != nullptr && heap.check_integrity()));
  }
  munmap(memory, size);
}

BOOST_AUTO_TEST_CASE(bad_buffers_are_refused) {
  const auto says = [](const char* part) {
    return [part](const std::invalid_argument& error) { return !!contains(error.what(), part); };
  };
  BOOST_CHECK_EXCEPTION(buddy_resource(bytes.data() + 1, 31), std::invalid_argument,
                        says("needs 32"));
  BOOST_CHECK_EXCEPTION(buddy_resource(bytes.data() + 1, 2), std::invalid_argument,
                        says("too small"));
  BOOST_CHECK_EXCEPTION(buddy_resource(nullptr, 100), std::invalid_argument, says("null"));
  BOOST_CHECK_EXCEPTION(buddy_resource(bytes.data(), 999, 8), std::invalid_argument,
                        says("from 16"));
  BOOST_CHECK_EXCEPTION(buddy_resource(bytes.data(), 999, 48), std::invalid_argument,
                        says("of 48"));
  BOOST_TEST(buddy_resource(bytes.data() + 1, 32).try_allocate(16) == bytes.data() + 16);
}

BOOST_AUTO_TEST_CASE(refusals_are_told_apart) {
  static_buddy_resource<128> heap;
  BOOST_TEST(refuses(failure_reason::too_large, "largest block is 128", heap, 129));
  BOOST_TEST(refuses(failure_reason::over_aligned, "alignment of 256", heap, 1, 256));
  const std::vector<void*> blocks = exhaust(heap, 16);
  heap.deallocate(blocks[0], 16);
  BOOST_TEST(refuses(failure_reason::exhausted, "only 16 of the heap's 128", heap, 32));
  heap.deallocate(blocks[2], 16);
  BOOST_TEST(refuses(failure_reason::fragmented, "32 bytes are free, but the largest", heap, 32));
  BOOST_TEST(printed(heap.free_blocks()) ==
             "order 0: 2 free of 16 bytes\n32 bytes free, largest block 16, fragmentation 50%\n");
}

BOOST_AUTO_TEST_CASE(resizing_gives_back_and_takes_in_place) {
  static_buddy_resource<1024> heap;
  void* block = std::memset(heap.allocate(1024), 3, 64);
  BOOST_TEST(heap.try_reallocate(block, 1024, 64, 16, {false}) == block);
  BOOST_TEST(heap.stats().bytes_in_use == 64U);
  BOOST_TEST(heap.try_reallocate(block, 64, 256, 16, {false}) == block);
  BOOST_TEST(heap.allocate(256) == bytes_of(block) + 256);
  BOOST_TEST(heap.try_reallocate(block, 256, 512, 16, {false}) == nullptr);
  void* moved = heap.try_reallocate(block, 256, 512);
  BOOST_TEST((moved == bytes_of(block) + 512 && is_filled(moved, 64, 3) && heap.check_integrity()));
}

BOOST_AUTO_TEST_CASE(misuse_aborts) {
  static_buddy_resource<1024> heap;
  void* first = heap.allocate(64);
  void* second = heap.allocate(64);
  BOOST_TEST(aborts_with("foreign", [&] { heap.deallocate(bytes.data(), 1); }));
  BOOST_TEST(aborts_with("interior", [&] { heap.deallocate(bytes_of(first) + 1, 1); }));
  BOOST_TEST(aborts_with("interior", [&] { heap.deallocate(bytes_of(first) + 16, 16); }));
  BOOST_TEST(aborts_with("double free", [&] { free_all(heap, {first, first}, 64); }));
  BOOST_TEST(aborts_with("double free", [&] { free_all(heap, {first, second, second}, 64); }));
}

BOOST_AUTO_TEST_CASE(damage_is_found, *unless_asan_reports_first()) {
  buddy_resource heap{bytes.data(), std::size_t{17} * 64};
  const std::vector<void*> blocks = exhaust(heap, 64);
  free_all(heap, {blocks[2], blocks[4], blocks[6]}, 64);
  for (std::size_t at = 0; at < 64; ++at) {
    for (const int flip : {0x01, 0x40, 0x80}) {
      char& tag = bytes[1024 + at];
      tag = static_cast<char>(tag ^ flip);
      BOOST_TEST(!heap.check_integrity());
      tag = static_cast<char>(tag ^ flip);
    }
  }
  BOOST_TEST(heap.check_integrity());
  std::memset(blocks[4], 0, 16);
  BOOST_TEST(!heap.check_integrity());
  BOOST_TEST(aborts_with("written to after it was freed", [&] { exhaust(heap, 64); }));
  BOOST_TEST(aborts_with("written to after it was freed", [&] { heap.deallocate(blocks[5], 64); }));
}

BOOST_AUTO_TEST_CASE(reset_frees_all_and_shutdown_waits_for_the_last_block) {
  buddy_resource heap{bytes.data(), 5000};
  const std::size_t count = exhaust(heap, 100).size();
  BOOST_TEST(!heap.try_shutdown());
  BOOST_TEST(heap.free_blocks().free_bytes < 128U);
  heap.reset();
  BOOST_TEST(heap.stats().dealloc_count == count);
  BOOST_TEST(heap.stats().peak_blocks_used == count);
  BOOST_TEST(heap.try_shutdown());
  bytes.fill(1);
  heap.reset();
  BOOST_TEST(refuses(failure_reason::exhausted, "shut down", heap, 1));
  BOOST_TEST(heap.free_blocks().fragmentation() == 0.0);
  BOOST_TEST((heap.check_integrity() && is_filled(bytes.data(), bytes.size(), 1)));
}

BOOST_AUTO_TEST_CASE(the_lock_is_the_users_choice) {
  basic_buddy_resource<counting_lock> heap{bytes.data(), bytes.size()};
  const stress_result result = stress(heap, 1000, 5000);
  BOOST_TEST(result.damaged == 0U);
  BOOST_TEST(counting_lock::uses == 2 * result.allocations + result.refusals);
  BOOST_TEST(heap.check_integrity());
}

// On one core, a real-time thread that spun on the lock would never let its holder run again.
// A busy thread of middle priority keeps the holder from running, unless the waiter lends its own.
BOOST_AUTO_TEST_CASE(a_real_time_waiter_lends_its_priority,
                     *unless_sanitized() * with_real_time_priority()) {
  const auto waiter_gets_in = [](bool is_through_an_ordinary_thread) {
    stay_on_one_core();
    static detail::system_mutex mutex;
    static std::atomic<bool> is_held{false};
    static std::atomic<bool> is_core_busy{false};
    static std::atomic<bool> may_release{false};
    const auto run_at = [](int priority) {
      const sched_param wanted{priority};
      child_requires(pthread_setschedparam(pthread_self(), SCHED_FIFO, &wanted) == 0);
    };
    run_at(3);
    std::thread{[&] {
      run_at(1);
      const detail::mutex_guard held{mutex};
      is_held = true;
      wait_until([] { return may_release.load(); });
    }}.detach();
    wait_until([] { return is_held.load(); });
    // Ordinary threads queue up first. The last holds a mutex that the real-time thread wants.
    static detail::system_mutex outer;
    for (int waiter = 0; waiter < 3; ++waiter) {
      static std::atomic<pid_t> waiting{0};
      std::thread{[waiter] {
        const sched_param ordinary{0};
        if (waiter == 2) outer.lock();
        child_requires(pthread_setschedparam(pthread_self(), SCHED_OTHER, &ordinary) == 0);
        waiting = gettid();
        mutex.lock();
        mutex.unlock();
        if (waiter == 2) outer.unlock();
      }}.detach();
      wait_until([] { return is_asleep(waiting); });
      waiting = 0;
    }
    std::thread{[&] {
      run_at(2);
      for (;;) is_core_busy = true;
    }}.detach();
    wait_until([] { return is_core_busy.load(); });
    alarm(10);
    may_release = true;
    (is_through_an_ordinary_thread ? outer : mutex).lock();
    _exit(0);
  };
  BOOST_TEST(ends_with_status(in_child([&] { waiter_gets_in(false); }), 0));
  BOOST_TEST(ends_with_status(in_child([&] { waiter_gets_in(true); }), 0));
}

BOOST_AUTO_TEST_CASE(a_preempted_holder_gets_to_finish,
                     *unless_sanitized() * with_real_time_priority()) {
  const outcome result = in_child([] {
    stay_on_one_core();
    static static_buddy_resource<1 << 14> heap;
    static std::atomic<bool> has_begun{false};
    std::thread{[] {
      for (has_begun = true;;) child_requires(heap.check_integrity());
    }}.detach();
    wait_until([] { return has_begun.load(); });
    child_requires(raise_priority());
    alarm(10);
    const auto times_blocked = [] {
      rusage usage{};
      getrusage(RUSAGE_THREAD, &usage);
      return usage.ru_nvcsw;
    };
    for (int contended_rounds = 0; contended_rounds < 100;) {
      // The end of this sleep is what preempts the other thread, mostly while it holds the mutex.
      usleep(100);
      const long before = times_blocked();
      heap.deallocate(heap.allocate(8), 8);
      if (times_blocked() != before) ++contended_rounds;
    }
  });
  BOOST_TEST(ends_with_status(result, 0));
}

BOOST_AUTO_TEST_SUITE_END()
