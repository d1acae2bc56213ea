#include <sys/mman.h>

#include <cmath>

#include "general/heaps.hpp"
#include "support/stress.hpp"

static_assert(sizeof(static_general_resource<64 << 10>) <= 64 << 10);
static_assert(sizeof(static_general_resource<4096, thread_safe>) <= 4096);
static_assert(std::is_same_v<basic_general_resource<>, general_resource>);

BOOST_AUTO_TEST_SUITE(general)

BOOST_AUTO_TEST_CASE_TEMPLATE(any_buffer_agrees_with_the_model_and_stays_sound, Policy,
                              both_heaps) {
  unsigned seed = 0;
  for (const std::size_t bytes :
       {detail::general_heap_for<Policy>::smallest, std::size_t{64} << 10U, std::size_t{300'000},
        std::size_t{1} << 20U, std::size_t{5} << 20U, std::size_t{50} << 20U}) {
    heap_of<Policy> subject{bytes, ++seed * 3};
    auto& heap = subject.heap;
    for (model_limits limits :
         {model_limits{200, 4}, {5000, 7}, {std::min<std::size_t>(bytes / 8, 40'000), 13}}) {
      // Reading the counters empties the caches.
      limits.calls_between_counts = 50;
      BOOST_TEST(model(heap, limits, seed).run(is_sanitized ? 400 : 2000, [&] {
        return heap.check_integrity();
      }) == "");
    }
  }
}

BOOST_AUTO_TEST_CASE(a_policy_gives_the_good_fit_alone_behind_that_lock) {
  struct counting_lock {
    static int& calls() {
      static int count = 0;
      return count;
    }
    static void lock() { ++calls(); }
    static void unlock() { ++calls(); }
  };
  static_general_resource<4096, counting_lock> heap;
  char* first = bytes_of(heap.allocate(24));
  BOOST_TEST(bytes_of(heap.allocate(100)) - first == 32);
  BOOST_TEST(counting_lock::calls() == 4);
  BOOST_TEST((heap.caps().deterministic && heap.caps().thread_safe));
  const std::size_t largest = heap.stats().largest_free_block;
  BOOST_TEST((largest > 2000 && !serves(heap, largest + 1) && serves(heap, largest)));
  BOOST_TEST(!(static_general_resource<4096, single_threaded>{}.caps().thread_safe));
}

// `hardcap size` rests on this.
BOOST_AUTO_TEST_CASE_TEMPLATE(the_same_calls_fit_any_cap_that_holds_their_extent, Policy,
                              both_heaps) {
  const auto extent_under = [](std::size_t cap, unsigned seed) {
    heap_of<Policy> subject{cap};
    std::minstd_rand random{seed};
    std::array<void*, 8> buffers{};
    for (int phase = 0; phase < 30; ++phase) {
      churn(subject.heap, random() % 20'000, seed, 1000);
      void*& buffer = buffers.at(random() % buffers.size());
      buffer = subject.heap.try_reallocate(buffer, 0, random() % 3'000'000);
      BOOST_REQUIRE(buffer != nullptr);
    }
    return detail::access::heap(subject.heap).central().peak_extent();
  };
  for (unsigned seed = 1; seed <= (is_sanitized ? 1U : 4U); ++seed) {
    const std::size_t roomy = extent_under(47 << 20, seed);
    BOOST_TEST(extent_under(roomy + roomy / 100, seed) == roomy);
  }
}

BOOST_AUTO_TEST_CASE(what_one_size_gives_up_serves_any_other) {
  heap_of subject{1 << 20};
  general_resource& heap = subject.heap;
  const std::size_t capacity = heap.stats().capacity_bytes;
  BOOST_TEST(capacity > (1U << 20U) - 20'000);
  for (const std::size_t bytes : {16U, 3000U, 48U, 100'000U, 272U, 16U}) {
    const std::vector<void*> blocks = exhaust(heap, bytes);
    BOOST_TEST(blocks.size() * bytes > capacity * 9 / 10);
    BOOST_TEST(refuses(failure_reason::exhausted, "Raise the cap", heap, 200'000));
    free_all(heap, blocks, bytes);
  }
  BOOST_TEST(serves(heap, capacity - 8));
  BOOST_TEST(heap.check_integrity());
}

BOOST_AUTO_TEST_CASE(a_refusal_tells_fragmented_from_exhausted) {
  heap_of subject{1 << 18};
  general_resource& heap = subject.heap;
  const std::vector<void*> blocks = exhaust(heap, 2000);
  for (std::size_t at = 0; at + 1 < blocks.size(); at += 2) heap.deallocate(blocks[at], 2000);
  const std::size_t largest = heap.stats().largest_free_block;
  BOOST_TEST((largest >= 2000 && largest < 4100));
  BOOST_TEST(refuses(failure_reason::fragmented, "the largest piece has " + std::to_string(largest),
                     heap, 5000));
  BOOST_TEST(refuses(failure_reason::exhausted, "bytes are free", heap, 200'000));
  BOOST_TEST(refuses(failure_reason::too_large, "the whole heap", heap, 1 << 18));
  BOOST_TEST(heap.try_allocate(largest) != nullptr);
  // No page fits, so a small block goes into a gap.
  BOOST_TEST(exhaust(heap, 24).size() > 3000U);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(large_blocks_grow_and_shrink_in_place_and_merge_at_once, Policy,
                              both_heaps) {
  heap_of<Policy> subject{1 << 20};
  auto& heap = subject.heap;
  const std::size_t whole = heap.stats().largest_free_block;
  void* first = heap.allocate(10'000);
  BOOST_TEST(heap.try_reallocate(first, 10'000, 500'000, 16, {false}) == first);
  BOOST_TEST(heap.try_reallocate(first, 500'000, 20'000, 16, {false}) == first);
  BOOST_TEST((heap.usable_size(first) >= 20'000 && heap.usable_size(first) < 20'016));
  void* second = heap.allocate(900'000);
  BOOST_TEST(heap.try_reallocate(first, 20'000, 30'000, 16, {false}) == nullptr);
  free_all(heap, {first, second}, 1);
  BOOST_TEST(heap.stats().largest_free_block == whole);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_block_grows_into_free_neighbours_on_both_sides, Policy,
                              both_heaps) {
  for (const std::size_t alignment : {16U, 4096U}) {
    heap_of<Policy> subject{1 << 20};
    auto& heap = subject.heap;
    void* before = heap.allocate(300'000);
    void* block = std::memset(heap.allocate(400'000, alignment), 7, 400'000);
    heap.deallocate(before, 300'000);
    block = heap.try_reallocate(block, 400'000, 1'000'000, alignment, {true, true});
    BOOST_REQUIRE(block != nullptr);
    BOOST_TEST((is_aligned(block, alignment) && is_filled(block, 400'000, 7) &&
                is_filled(bytes_of(block) + 400'000, 600'000, 0)));
    BOOST_TEST((heap.stats().peak_bytes_used < 1'000'100U && heap.check_integrity()));
  }
}

BOOST_AUTO_TEST_CASE(a_block_grows_into_a_neighbour_that_is_behind_the_head_of_its_list) {
  heap_of<thread_safe> subject{1 << 20};
  auto& heap = subject.heap;
  void* neighbour = heap.allocate(100'000);
  void* block = heap.allocate(90'000);
  static_cast<void>(heap.allocate(100));
  void* head = heap.allocate(98'400);
  static_cast<void>(heap.allocate(heap.stats().largest_free_block));
  free_all(heap, {neighbour, head}, 1);
  BOOST_TEST(heap.try_reallocate(block, 90'000, 99'000) == neighbour);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(a_block_of_an_inner_or_an_earlier_heap_is_foreign, Policy,
                              both_heaps) {
  using heap_type = basic_general_resource<Policy>;
  heap_of<Policy> outer{4 << 20};
  void* buffer = outer.heap.allocate(1 << 20);
  std::optional<heap_type> inner{std::in_place, buffer, 1U << 20U};
  std::array<void*, 4> blocks{};
  for (void*& each : blocks) each = inner->allocate(50'000);
  BOOST_TEST(aborts_with("foreign", [&] { outer.heap.deallocate(blocks[2], 50'000); }));
  inner.emplace(buffer, 1U << 20U);
  BOOST_TEST(aborts_with("foreign", [&] { inner->deallocate(blocks[2], 50'000); }));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(what_calloc_leaves_alone_is_zero, Policy, both_heaps) {
  for (unsigned seed = 1; seed <= (is_sanitized ? 10U : 100U); ++seed) {
    std::vector<char> fresh(1 << 20);
    basic_general_resource<Policy> heap{fresh.data(), fresh.size()};
    detail::access::heap(heap).assume_zeroed({fresh.data(), fresh.size()});
    std::minstd_rand random{seed};
    std::array<void*, 12> held{};
    for (int step = 0; step < 60; ++step) {
      void*& block = held.at(random() % held.size());
      const std::size_t bytes = 1 + random() % (100'000U >> random() % 3 * 5);
      if (random() % 2 == 0) {
        block = heap.try_reallocate(block, 0, bytes, 16U << random() % 9);
      } else {
        if (block != nullptr) heap.deallocate(block, 1);
        block = detail::access::allocate_zeroed(heap, bytes);
        BOOST_REQUIRE(block == nullptr || is_filled(block, bytes, 0));
      }
      if (block != nullptr) std::memset(block, 1, heap.usable_size(block));
    }
    // This one reaches over the places where the heap has had its own words.
    const std::size_t rest = heap.stats().largest_free_block;
    const void* last = detail::access::allocate_zeroed(heap, rest);
    BOOST_REQUIRE(last == nullptr || is_filled(last, rest, 0));
  }
}

BOOST_AUTO_TEST_CASE(misuse_aborts_under_a_policy) {
  heap_of<thread_safe> subject{1 << 16};
  auto& heap = subject.heap;
  char* block = bytes_of(std::memset(heap.allocate(48), 0, 48));
  BOOST_TEST(aborts_with("foreign", [&] { heap.deallocate(&subject, 1); }));
  BOOST_TEST(aborts_with("interior", [&] { heap.deallocate(block + 16, 1); }));
  BOOST_TEST(aborts_with("double free", [&] { free_all(heap, {block, block}, 1); }));
}

BOOST_AUTO_TEST_CASE(small_blocks_have_no_header) {
  heap_of subject{1 << 22};
  char* first = bytes_of(subject.heap.allocate(48));
  BOOST_TEST(bytes_of(subject.heap.allocate(48)) - first == 48);
  BOOST_TEST(subject.heap.usable_size(first) == 48U);
}

BOOST_AUTO_TEST_CASE(misuse_aborts) {
  for (const std::size_t cap : {1U << 16U, 1U << 22U}) {
    heap_of subject{cap};
    general_resource& heap = subject.heap;
    char* small = bytes_of(heap.allocate(48));
    char* large = bytes_of(std::memset(heap.allocate(9000), 0, 9000));
    char* next = bytes_of(heap.allocate(9000));
    int local = 0;
    const auto frees = [&](const std::vector<void*>& blocks) {
      return [&heap, blocks] { free_all(heap, blocks, 1); };
    };
    BOOST_TEST(aborts_with("foreign", frees({&local})));
    BOOST_TEST(aborts_with("foreign", frees({subject.memory.get()})));
    for (void* inside : {small + 1, small + 16, large + 8, large + 16, large + 8192}) {
      BOOST_TEST(aborts_with("interior", frees({inside})));
    }
    // Never handed out, but waiting in a cache or in its page.
    BOOST_TEST(aborts_with("double free", frees({small + 48})));
    BOOST_TEST(aborts_with("double free", frees({small + 48 * 18L})));
    BOOST_TEST(aborts_with("double free", frees({small, small})));
    BOOST_TEST(aborts_with("double free", frees({large, large})));
    BOOST_TEST(aborts_with("double free", frees({large, next, next})));
    BOOST_TEST(aborts_with("double free", [&] {
      heap.deallocate(small, 48);
      apart(frees({small}));
    }));
    if (is_sanitized) {
      skip_the_rest(under_a_sanitizer);
      continue;
    }
    BOOST_TEST(aborts_with("beyond the end", [&] {
      std::memset(large, 1, heap.usable_size(large) + 8);
      child_requires(!heap.check_integrity());
      heap.deallocate(large, 9000);
    }));
    BOOST_TEST(aborts_with("after it was freed", [&] {
      heap.deallocate(large, 9000);
      std::memset(large, 1, 16);
      child_requires(!heap.check_integrity());
      heap.deallocate(next, 9000);
    }));
  }
}

BOOST_AUTO_TEST_CASE_TEMPLATE(threads_swap_blocks_of_all_sizes, Policy, both_heaps) {
  heap_of<Policy> subject{8 << 20};
  const stress_result result = stress(subject.heap, 3000, is_sanitized ? 3000 : 50'000);
  BOOST_TEST(result.damaged + result.refusals == 0U);
  BOOST_TEST(subject.heap.stats().dealloc_count == result.allocations);
  BOOST_TEST(subject.heap.check_integrity());
}

BOOST_AUTO_TEST_CASE(sixteen_gibibytes_cost_kilobytes_to_build, *unless_sanitized()) {
  constexpr std::size_t bytes = std::size_t{16} << 30U;
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  BOOST_REQUIRE(memory != MAP_FAILED);
  madvise(memory, bytes, MADV_NOHUGEPAGE);
  {
    general_resource heap{memory, bytes};
    std::vector<unsigned char> pages(bytes / static_cast<std::size_t>(getpagesize()));
    BOOST_REQUIRE(mincore(memory, bytes, pages.data()) == 0);
    BOOST_TEST(std::count(pages.begin(), pages.end(), 1) <= 8);
    void* most = heap.allocate(std::size_t{15} << 30U);
    BOOST_TEST(model(heap, {100'000, 12}, 1).run(1000, [&] { return heap.check_integrity(); }) ==
               "");
    heap.deallocate(most, 1);
  }
  munmap(memory, bytes);
}

BOOST_AUTO_TEST_CASE(a_bad_buffer_is_explained) {
  std::array<char, 100> tiny{};
  BOOST_CHECK_THROW(general_resource(tiny.data(), tiny.size()), std::invalid_argument);
  BOOST_CHECK_THROW(basic_general_resource<thread_safe>(tiny.data(), tiny.size()),
                    std::invalid_argument);
  BOOST_CHECK_THROW(general_resource(nullptr, 1 << 20), std::invalid_argument);
}

// The live bytes stay at 4 MiB, while the typical size drifts from 16 bytes to 16 KiB and back. One
// block in 16 lives sixteen times as long.
BOOST_AUTO_TEST_CASE(the_cap_needed_does_not_creep, *unless_sanitized() * unless_counting_lines()) {
  constexpr std::size_t live_bytes = 4 << 20;
  heap_of subject{32 << 20};
  general_resource& heap = subject.heap;
  const unsigned cycles = std::getenv("HARDCAP_LONG_TESTS") != nullptr ? 400 : 12;
  std::minstd_rand random{1};
  std::array<std::vector<std::pair<void*, std::size_t>>, 2> held;
  std::size_t live = 0;
  std::vector<std::size_t> peaks;
  for (unsigned cycle = 0; cycle < cycles; ++cycle) {
    for (int phase = -40; phase < 40; ++phase) {
      const double typical = std::exp2(4 + std::abs(phase) / 4.0);
      for (std::size_t turnover = 0; turnover < live_bytes / 2;) {
        const auto bytes = static_cast<std::size_t>(
            typical * std::exp2(static_cast<double>(random() % 1000) / 333 - 1.5));
        held[random() % 16 == 0 ? 1 : 0].emplace_back(heap.allocate(bytes), bytes);
        turnover += bytes;
        for (live += bytes; live > live_bytes;) {
          auto& from =
              held[random() % (16 * held[0].size() + held[1].size()) < held[1].size() ? 1 : 0];
          std::swap(from[random() % from.size()], from.back());
          heap.deallocate(from.back().first, from.back().second);
          live -= from.back().second;
          from.pop_back();
        }
      }
    }
    peaks.push_back(detail::peak_footprint(detail::access::heap(heap)));
  }
  BOOST_TEST_MESSAGE("after 3 cycles " << peaks[2] << ", at the end " << peaks.back());
  BOOST_TEST(peaks.back() < peaks[2] + peaks[2] / 20);
  BOOST_TEST(heap.check_integrity());
}

BOOST_AUTO_TEST_CASE(the_cap_needed_serves_the_same_calls_and_is_tight) {
  for (unsigned seed = 1; seed <= 40; ++seed) {
    const auto work = [seed](resource& heap) {
      for (unsigned round = 0; round < 4; ++round) churn(heap, std::size_t{10} * seed, round, 3);
    };
    heap_of<thread_safe> roomy{4 << 20};
    work(roomy.heap);
    const std::size_t needed = roomy.heap.cap_needed();
    heap_of<thread_safe> tight{needed, seed % 16};
    BOOST_CHECK_NO_THROW(work(tight.heap));
    BOOST_TEST(needed < roomy.heap.stats().peak_bytes_used * 5 / 4 + 4096);
  }
}

BOOST_AUTO_TEST_CASE(aligned_blocks_lie_alike_under_any_cap) {
  const auto offsets_under = [](std::size_t cap, std::size_t skew) {
    heap_of<thread_safe> subject{cap, skew};
    const void* first = subject.heap.allocate(8);
    std::vector<std::size_t> offsets;
    for (const std::size_t alignment : {32U, 64U, 16U, 64U, 32U})
      offsets.push_back(detail::offset_from(first, subject.heap.allocate(40, alignment)));
    return offsets;
  };
  for (std::size_t step = 0; step < 64; ++step)
    BOOST_TEST(offsets_under(4096 + 512 * step, step) == offsets_under(1 << 20, 0));
}

BOOST_AUTO_TEST_SUITE_END()
