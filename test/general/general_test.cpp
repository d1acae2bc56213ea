#include <sys/mman.h>

#include <cmath>
#include <future>

#include "support/stress.hpp"
#include "support/test.hpp"

namespace {

static_assert(sizeof(static_general_resource<64 << 10>) <= 64 << 10);

struct heap_of {
  explicit heap_of(std::size_t bytes, std::size_t skew = 0)
      : memory{new unsigned char[bytes + skew]},
        heap{std::memset(&memory[skew], 0xA5, bytes), bytes} {}

  std::unique_ptr<unsigned char[]> memory;  // NOLINT(modernize-avoid-c-arrays)
  general_resource heap;
};

// Runs on a thread of its own, whose caches are empty again afterwards.
void apart(const std::function<void()>& work) {
  on_threads(1, [&](unsigned) { work(); });
}

}  // namespace

BOOST_AUTO_TEST_SUITE(general)

BOOST_AUTO_TEST_CASE(any_buffer_agrees_with_the_model_and_stays_sound) {
  unsigned seed = 0;
  for (const std::size_t bytes :
       {16U << 10U, 64U << 10U, 300'000U, 1U << 20U, 5U << 20U, 50U << 20U}) {
    heap_of subject{bytes, ++seed * 3};
    general_resource& heap = subject.heap;
    for (const model_limits limits :
         {model_limits{200, 4}, {5000, 7}, {std::min<std::size_t>(bytes / 8, 40'000), 13}}) {
      BOOST_TEST(model(heap, limits, seed).run(is_sanitized ? 400 : 2000, [&] {
        return heap.check_integrity();
      }) == "");
    }
  }
}

BOOST_AUTO_TEST_CASE(what_one_size_gives_up_serves_any_other) {
  heap_of subject{1 << 20};
  general_resource& heap = subject.heap;
  const std::size_t capacity = heap.stats().capacity_bytes;
  BOOST_TEST(capacity > (1U << 20U) - 8192);
  for (const std::size_t bytes : {16U, 3000U, 48U, 100'000U, 272U, 16U}) {
    const std::vector<void*> blocks = exhaust(heap, bytes);
    BOOST_TEST(blocks.size() * bytes > capacity * 9 / 10);
    BOOST_TEST(refuses(failure_reason::exhausted, "Raise the cap", heap, 200'000));
    free_all(heap, blocks, bytes);
  }
  // All that stays is this thread's row of caches.
  heap.deallocate(heap.allocate(capacity - 8192), capacity - 8192);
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

BOOST_AUTO_TEST_CASE(large_blocks_grow_and_shrink_in_place_and_merge_at_once) {
  heap_of subject{1 << 20};
  general_resource& heap = subject.heap;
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
    if (is_sanitized) continue;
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

BOOST_AUTO_TEST_CASE(threads_swap_blocks_of_all_sizes) {
  heap_of subject{8 << 20};
  const stress_result result = stress(subject.heap, 3000, is_sanitized ? 3000 : 50'000);
  BOOST_TEST(result.damaged + result.refusals == 0U);
  BOOST_TEST(subject.heap.stats().dealloc_count == result.allocations);
  BOOST_TEST(subject.heap.check_integrity());
}

BOOST_AUTO_TEST_CASE(a_thread_holds_back_no_more_than_stated_and_only_while_it_lives) {
  heap_of subject{1 << 20};
  general_resource& heap = subject.heap;
  const auto count_what_fits = [&] {
    const std::vector<void*> blocks = exhaust(heap, 64);
    free_all(heap, blocks, 64);
    return blocks.size();
  };
  std::promise<void> has_filled_caches;
  std::promise<void> may_end;
  count_what_fits();
  std::thread other{[&] {
    count_what_fits();
    has_filled_caches.set_value();
    may_end.get_future().wait();
  }};
  has_filled_caches.get_future().wait();
  const std::size_t meanwhile = count_what_fits();
  may_end.set_value();
  other.join();
  const std::size_t afterwards = count_what_fits();
  BOOST_TEST((afterwards > meanwhile && afterwards - meanwhile <= 1024 / 64));
  BOOST_TEST(heap.max_held_back_per_thread() <= 55 * 1024U);
}

BOOST_AUTO_TEST_CASE(sixteen_gibibytes_cost_kilobytes_to_build, *only_if(!is_sanitized)) {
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
  BOOST_CHECK_THROW(general_resource(nullptr, 1 << 20), std::invalid_argument);
}

// The live bytes stay at 4 MiB, while the typical size drifts from 16 bytes to 16 KiB and back. One
// block in 16 lives sixteen times as long.
BOOST_AUTO_TEST_CASE(the_cap_needed_does_not_creep, *only_if(!is_sanitized && !counts_lines)) {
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
    peaks.push_back(detail::access::heap(heap).peak_footprint());
  }
  BOOST_TEST_MESSAGE("after 3 cycles " << peaks[2] << ", at the end " << peaks.back());
  BOOST_TEST(peaks.back() < peaks[2] + peaks[2] / 20);
  BOOST_TEST(heap.check_integrity());
}

BOOST_AUTO_TEST_SUITE_END()
