#include <set>

#include <hardcap/block/bitmap/counted.hpp>

#include "support/test.hpp"
#include "support/tidy_summary.hpp"

namespace {

template <std::size_t N, std::size_t S, class Policy>
void check_exactly_n_fit() {
  using pool_type = bounded_block_resource<N, S, Policy>;
  const auto pool = std::make_unique<pool_type>();
  for (std::size_t round = 1; round <= 2; ++round) {
    std::vector<void*> blocks = exhaust(*pool, S, pool_type::block_alignment);
    BOOST_TEST(blocks.size() == N);
    BOOST_TEST(pool->blocks_in_use() == N);
    std::sort(blocks.begin(), blocks.end());
    BOOST_TEST((std::adjacent_find(blocks.begin(), blocks.end()) == blocks.end()));
    BOOST_TEST(bytes_of(blocks.back()) - bytes_of(blocks.front()) == std::ptrdiff_t{(N - 1) * S});
    BOOST_TEST(is_aligned(blocks.front(), pool_type::block_alignment));
    BOOST_TEST((pool->owns(bytes_of(blocks.back()) + S - 1) && pool->owns(blocks.front())));
    BOOST_TEST((!pool->owns(bytes_of(blocks.back()) + S) && !pool->owns(pool.get())));
    free_all(*pool, blocks, S);
    BOOST_TEST(pool->alloc_count() == round * N);
    BOOST_TEST(pool->dealloc_count() == round * N);
    BOOST_TEST(pool->peak_blocks_used() == N);
  }
}

template <std::size_t N, class Policy>
constexpr bool is_lean = sizeof(bounded_block_resource<N, 16, Policy>) <= N * 16 + N * 3 / 8 + 1536;
static_assert(is_lean<1, thread_safe> && is_lean<4096, thread_safe> &&
              is_lean<1 << 22, thread_safe> && is_lean<1 << 22, single_threaded>);
static_assert(bounded_block_resource<1, 7>::block_alignment == 1 &&
              bounded_block_resource<1, 24>::block_alignment == 8 &&
              bounded_block_resource<1, 16384>::block_alignment == 4096);

using policies = std::tuple<thread_safe, single_threaded, thread_cached<4, 8>>;
using exact_policies = std::tuple<thread_safe, single_threaded>;

// A few blocks to a leaf: deep trees and wrapping counts within a few hundred calls.
struct tiny_cells : detail::atomic_cells {
  using word = std::uint8_t;
};
using tiny_bitmaps =
    std::tuple<detail::bitmap<detail::bitmap_memory<tiny_cells, 1>>,
               detail::bitmap<detail::bitmap_memory<tiny_cells, 4>>,
               detail::serial_bitmap<std::uint8_t>, detail::counted_bitmap<tiny_cells, 0, 1>,
               detail::counted_bitmap<tiny_cells, 70, 2>>;

template <class Memory>
bool is_tidy(const detail::bitmap<Memory>& /*subject*/, unsigned char* words) {
  return is_summary_tidy(Memory::at(words, 70), 70);
}
template <class WithoutSummary>
bool is_tidy(const WithoutSummary& /*subject*/, unsigned char* /*words*/) {
  return true;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(block_pool)

BOOST_AUTO_TEST_CASE_TEMPLATE(exactly_n_fit, Policy, policies) {
  check_exactly_n_fit<1, 1, Policy>();
  check_exactly_n_fit<32, 16, Policy>();
  check_exactly_n_fit<33, 8192, Policy>();
  check_exactly_n_fit<1025, 7, Policy>();
  check_exactly_n_fit<32 * 1024 + 1, 24, Policy>();
}

BOOST_AUTO_TEST_CASE(four_million_fit, *unless_sanitized()) {
  check_exactly_n_fit<1 << 22, 8, thread_safe>();
}

BOOST_AUTO_TEST_CASE_TEMPLATE(refuses_exactly_when_full, Policy, policies) {
  for (unsigned seed = 1; seed <= 3; ++seed) {
    bounded_block_resource<130, 48, Policy> pool;
    BOOST_TEST(model(pool, {48, 4, 130}, seed).run(3000, [] { return true; }) == "");
  }
}

BOOST_AUTO_TEST_CASE_TEMPLATE(the_peak_is_exact_on_one_thread, Policy, exact_policies) {
  bounded_block_resource<5000, 8, Policy> pool;
  std::minstd_rand random{1};
  std::vector<void*> held;
  std::size_t peak = 0;
  std::size_t wrong = 0;
  while (peak < 5000) {
    if (held.empty() || random() % 100 < 53) {
      held.push_back(pool.allocate(8, 8));
    } else {
      std::swap(held[random() % held.size()], held.back());
      pool.deallocate(held.back(), 8, 8);
      held.pop_back();
    }
    peak = std::max(peak, held.size());
    wrong += pool.peak_blocks_used() != peak ? 1U : 0U;
  }
  BOOST_TEST(wrong == 0U);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(counts_carry_and_the_summary_stays_tidy, Bitmap, tiny_bitmaps) {
  alignas(64) std::array<unsigned char, Bitmap::bytes_for(70)> words;
  auto bitmap = Bitmap::cleared_at(words.data(), 70);
  std::minstd_rand random{2};
  std::set<std::size_t> held;
  std::uint64_t claims = 0;
  std::size_t peak = 0;
  for (unsigned step = 0; step < 5000; ++step) {
    const std::size_t victim = random() % 70;
    if (random() % 100 < (step / 500 % 2 == 0 ? 20U : 80U) && held.erase(victim) != 0) {
      BOOST_REQUIRE(bitmap.release_fast(victim) || bitmap.release(victim));
      BOOST_REQUIRE(!bitmap.release_fast(victim) && !bitmap.release(victim));
    } else {
      std::size_t block = bitmap.claim_fast();
      if (block == detail::no_block) block = bitmap.claim();
      BOOST_REQUIRE((block == detail::no_block) == (held.size() == 70));
      BOOST_REQUIRE(block == detail::no_block || (++claims, held.insert(block).second));
    }
    BOOST_REQUIRE(is_tidy(bitmap, words.data()));
    peak = std::max(peak, held.size());
    BOOST_REQUIRE(bitmap.high_water() == peak);
    BOOST_REQUIRE(bitmap.count().claims == claims && bitmap.count().taken == held.size());
    BOOST_REQUIRE(!bitmap.in_range(victim) || bitmap.is_free(victim) == (held.count(victim) == 0));
  }
}

// It takes about a minute, so it is one of the extended tests.
BOOST_AUTO_TEST_CASE(counts_pass_two_to_the_32, *unless_sanitized() * unless_counting_lines()) {
  bounded_block_resource<64, 64> pool;
  const std::uint64_t calls = (std::uint64_t{1} << 32U) + 5;
  for (std::uint64_t call = 0; call < calls; ++call) pool.deallocate(pool.allocate(64), 64);
  BOOST_TEST(pool.alloc_count() == calls);
  BOOST_TEST(pool.dealloc_count() == calls);
}

BOOST_AUTO_TEST_CASE(one_word_keeps_its_count_and_peak_when_its_high_half_wraps) {
  using bitmap = detail::one_word_bitmap<tiny_cells, 4>;
  bitmap::memory memory{};
  bitmap subject{&memory};
  BOOST_TEST(subject.claim() == 0U);
  for (unsigned round = 0; round < 100; ++round) {
    BOOST_REQUIRE((subject.claim() == 1 && subject.claim() == 2 && !subject.is_free(2)));
    BOOST_REQUIRE((subject.release(1) && !subject.release(1) && subject.release(2)));
  }
  BOOST_TEST((subject.count().claims == 201 && subject.count().taken == 1));
  BOOST_TEST(subject.high_water() == 3U);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(refusals_name_the_cause, Policy, policies) {
  bounded_block_resource<2, 24, Policy> pool;
  BOOST_TEST(refuses(failure_reason::too_large, "the block size is 24", pool, 25, 8));
  BOOST_TEST(refuses(failure_reason::over_aligned, "of 16, and blocks have 8", pool, 8, 16));
  BOOST_TEST(pool.allocate(0, 1) != pool.allocate(0, 1));
  BOOST_TEST(refuses(failure_reason::exhausted, "all 2 blocks of 24 bytes", pool, 0, 1));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(misuse_aborts, Policy, policies) {
  bounded_block_resource<256, 64, Policy> pool;
  bounded_block_resource<256, 24, Policy> odd;
  const std::vector<void*> blocks = exhaust(pool, 64);
  int local = 0;
  BOOST_TEST(aborts_with("foreign", [&] { pool.deallocate(&local, 4); }));
  BOOST_TEST(aborts_with("foreign", [&] { pool.deallocate(bytes_of(blocks.back()) + 64, 4); }));
  BOOST_TEST(aborts_with("interior", [&] { pool.deallocate(bytes_of(blocks[3]) + 1, 4); }));
  BOOST_TEST(aborts_with("interior", [&] { odd.deallocate(bytes_of(odd.allocate(8, 8)) + 8, 4); }));
  const std::vector<void*> freed{blocks[5], blocks[6], blocks[100], blocks[200]};
  free_all(pool, freed, 64);
  for (void* block : freed) {
    BOOST_TEST(aborts_with("double free", [&] { pool.deallocate(block, 64); }));
    BOOST_TEST(aborts_with("double free",
                           [&] { on_threads(1, [&](unsigned) { pool.deallocate(block, 64); }); }));
    BOOST_TEST(
        aborts_with("double free", [&] { static_cast<void>(pool.try_reallocate(block, 1, 2)); }));
  }
  BOOST_TEST(aborts_with("double free",
                         [&] { odd.deallocate(bytes_of(odd.allocate(8, 8)) + 24 * 99L, 4); }));
}

BOOST_AUTO_TEST_CASE(dividing_by_multiplying_finds_the_starts_of_blocks_and_nothing_else) {
  static std::array<unsigned char, 1 << 16> memory;
  for (std::size_t size = 1; size <= 300; ++size) {
    const detail::block_arena<detail::block_shape> arena{&memory[1000], {100, size}};
    for (std::size_t at = 0; at < 1000 + 102 * size; ++at) {
      const bool is_start = at >= 1000 && (at - 1000) % size == 0 && (at - 1000) / size < 100;
      const std::size_t block = arena.block_at(&memory[at]);
      if (is_start ? block != (at - 1000) / size : block < 100) BOOST_FAIL(size << " " << at);
    }
    BOOST_TEST(arena.block_at(nullptr) >= 100U);
  }
}

BOOST_AUTO_TEST_CASE(resizing_stays_in_place_and_distrusts_the_old_size) {
  bounded_block_resource<2, 64> pool;
  void* block = std::memset(pool.allocate(64), 1, 64);
  BOOST_TEST(pool.try_reallocate(block, 10, 64, 16, {false, true}) == block);
  BOOST_TEST((is_filled(block, 10, 1) && is_filled(bytes_of(block) + 10, 54, 0)));
  BOOST_TEST(pool.try_reallocate(block, 5000, 8, 16, {true, true}) == block);
  BOOST_TEST(pool.try_reallocate(block, 8, 65) == nullptr);
  BOOST_TEST(pool.try_reallocate(block, 8, 8, 128) == nullptr);
  BOOST_TEST(pool.alloc_count() == 1U);
}

BOOST_AUTO_TEST_CASE(capabilities_follow_the_policy) {
  const capabilities shared = bounded_block_resource<1, 8>{}.caps();
  const capabilities local = bounded_block_resource<1, 8, single_threaded>{}.caps();
  BOOST_TEST((shared.thread_safe && shared.lock_free && shared.deterministic));
  BOOST_TEST((!local.thread_safe && !local.lock_free && local.deterministic));
}

BOOST_AUTO_TEST_SUITE_END()
