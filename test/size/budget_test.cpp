// The recorder's running peaks and the choice of classes, against brute force.
#include "tool/size/budget.hpp"

#include <numeric>

#include "support/test.hpp"
#include "tool/preload/size_statistics.hpp"

namespace {

constexpr std::array<std::size_t, 8> sizes{16, 32, 80, 96, 512, 2048, 2304, 40'000};

// Records a random run. Also gives the number of live blocks of each size after each call.
tool::profile record_run(unsigned seed, std::vector<std::array<std::uint64_t, 8>>& history) {
  const auto record = std::make_unique<tool::record>();
  tool::size_statistics totals;
  totals.start(*record);
  std::minstd_rand random{seed};
  std::array<std::uint64_t, 8> live{};
  for (unsigned step = 0; step < 2000; ++step) {
    // Sizes come into use one by one, in an order that depends on the seed.
    const std::size_t which = (random() % std::min(8U, 1 + step / 100) * 3 + seed) % 8;
    if (live[which] != 0 && random() % 2 == 0) {
      totals.remove(sizes[which], 16);
      --live[which];
    } else {
      totals.add(sizes[which], 16, 0);
      ++live[which];
    }
    history.push_back(live);
  }
  tool::raise_peaks(record->peaks, record->live, 0, 8);
  tool::profile needs;
  for (std::size_t first = 0; first < 8; ++first) {
    needs.buckets.push_back(record->live.buckets[first]);
    needs.peaks.emplace_back(&record->peaks[first][first], &record->peaks[first][8]);
  }
  return needs;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(size_budget)

BOOST_AUTO_TEST_CASE(peaks_are_true_and_the_choice_is_the_cheapest) {
  for (unsigned seed = 1; seed <= 8; ++seed) {
    std::vector<std::array<std::uint64_t, 8>> history;
    const tool::profile first = record_run(seed, history);
    const tool::profile needs = tool::merge(first, record_run(seed + 100, history));
    for (std::size_t begin = 0; begin < 8; ++begin) {
      for (std::size_t end = begin + 1; end <= 8; ++end) {
        std::uint64_t peak = 0;
        for (const auto& live : history) {
          peak = std::max(
              peak, std::accumulate(live.data() + begin, live.data() + end, std::uint64_t{0}));
        }
        BOOST_REQUIRE(needs.peak(begin, end) == peak);
      }
    }
    // Bit b of `cuts` ends a class after bucket b.
    std::uint64_t cheapest = UINT64_MAX;
    for (unsigned cuts = 128; cuts < 256; ++cuts) {
      std::uint64_t bytes = 0;
      for (std::size_t begin = 0, last = 0; last < 8; ++last) {
        if ((cuts >> last & 1U) != 0)
          bytes += needs.peak(std::exchange(begin, last + 1), last + 1) * sizes[last];
      }
      if (detail::count_bits(cuts) <= seed) cheapest = std::min(cheapest, bytes);
    }
    const tool::budget chosen = tool::choose_budget(needs, seed, 0);
    BOOST_TEST((chosen.size() <= seed && tool::arena_bytes(chosen) == cheapest));
    BOOST_TEST(tool::check_budget(chosen, first).shortfalls.empty());
  }
}

BOOST_AUTO_TEST_SUITE_END()
