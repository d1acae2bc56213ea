#include <list>
#include <random>
#include <unordered_map>

#include <hardcap/global_new.hpp>

#include "support/stress.hpp"
#include "support/test.hpp"

namespace {

using two_pools =
    partitioned_resource<bounded_block_resource<64, 64>, bounded_block_resource<64, 64>>;
constexpr auto managed = integrity_level::quality_managed;
constexpr auto critical = integrity_level::safety_critical;

// Allocates, resizes and frees at random sizes and alignments. Returns how many calls were refused.
int refusals_in_random_work(resource& source, unsigned seed) {
  struct block {
    void* start;
    std::size_t bytes;
    std::size_t alignment;
  };
  std::mt19937 random{seed};
  const auto any_size = [&] { return random() % (std::size_t{2} << random() % 10); };
  std::array<block, 24> held{};
  int refusals = 0;
  for (int step = 0; step < 300; ++step) {
    block& each = held.at(random() % held.size());
    if (each.start != nullptr && (seed % 2 == 0 || random() % 4 != 0)) {
      source.deallocate(std::exchange(each.start, nullptr), each.bytes, each.alignment);
      continue;
    }
    if (each.start == nullptr) each.alignment = std::size_t{1} << random() % 8;
    const std::size_t bytes = any_size();
    void* start = source.try_reallocate(each.start, each.bytes, bytes, each.alignment);
    if (start != nullptr) each = {start, bytes, each.alignment};
    refusals += start == nullptr ? 1 : 0;
  }
  for (const block& each : held) {
    if (each.start != nullptr) source.deallocate(each.start, each.bytes, each.alignment);
  }
  return refusals;
}

int refusals_with(size_class_list classes, unsigned seed) {
  std::vector<char> buffer(block_buffer_size(classes));
  block_classes_resource pools{buffer.data(), buffer.size(), classes};
  return refusals_in_random_work(pools, seed);
}

}  // namespace

BOOST_AUTO_TEST_SUITE(guard)

BOOST_AUTO_TEST_CASE(a_pool_behind_a_locked_guard_recycles_but_cannot_grow) {
  upstream_guard guarded{std::pmr::new_delete_resource()};
  {
    std::pmr::unsynchronized_pool_resource recycler{&guarded};
    std::pmr::list<int> items(100, &recycler);
    items.clear();
    guarded.lock(on_violation::throw_error);
    items.resize(100);
    BOOST_TEST(guarded.stats().violation_count == 0U);
    BOOST_TEST(refuses(failure_reason::locked, "locked", [&] { items.resize(100'000); }));
  }
  BOOST_TEST(guarded.stats().bytes_in_use == 0U);
  BOOST_TEST(guarded.stats().peak_bytes_used >= 100 * list_node_size<int>);
  BOOST_TEST(guarded.upstream_resource() == std::pmr::new_delete_resource());
}

BOOST_AUTO_TEST_CASE(an_upstreams_refusal_keeps_its_reason) {
  bounded_block_resource<1, 64> pool;
  upstream_guard ours{&pool};
  upstream_guard disguised{static_cast<std::pmr::memory_resource*>(&pool)};
  upstream_guard nothing{std::pmr::null_memory_resource()};
  BOOST_TEST(refuses(failure_reason::too_large, "block size is 64", ours, 65));
  BOOST_TEST(refuses(failure_reason::too_large, "upstream", disguised, 65));
  BOOST_TEST(refuses(failure_reason::exhausted, "upstream", nothing, 1));
  BOOST_TEST((ours.caps().lock_free && !disguised.caps().thread_safe));
  BOOST_TEST(aborts_with("upstream resource is null",
                         [] { upstream_guard{static_cast<resource*>(nullptr)}.lock(); }));
}

BOOST_AUTO_TEST_CASE(the_system_resource_aligns_and_checks) {
  system_resource heap;
  void* block = heap.allocate(100, 8192);
  BOOST_TEST((is_aligned(block, 8192) && heap.stats().bytes_in_use == 100));
  BOOST_TEST(
      refuses(failure_reason::over_aligned, "largest alignment", heap, 1, std::size_t{1} << 40U));
  std::memset(block, 0, 100);
  BOOST_TEST(aborts_with("not a live block", [&] { heap.deallocate(bytes_of(block) + 32, 1); }));
  heap.deallocate(block, 1);
  BOOST_TEST(heap.stats().bytes_in_use == 0U);
}

BOOST_AUTO_TEST_CASE(the_level_comes_from_the_call_the_view_or_the_scope) {
  two_pools heap;
  const auto& low = heap.partition<managed>();
  const auto& high = heap.partition<critical>();
  std::vector<void*> blocks{heap.allocate(8), heap.allocate(critical, 8),
                            heap.view(critical).allocate(8)};
  {
    const integrity_scope scope{critical};
    blocks.push_back(heap.allocate(8));
    blocks.push_back(heap.try_allocate(managed, 8));
    blocks.push_back(heap.view(managed).allocate(8));
    on_threads(1, [&](unsigned) { blocks.push_back(heap.allocate(8)); });
  }
  blocks.push_back(heap.allocate(8));
  std::string levels;
  for (void* block : blocks) levels += low.owns(block) ? "m" : high.owns(block) ? "c" : "?";
  BOOST_TEST(levels == "mcccmmmm");
  free_all(heap.view(critical), blocks, 8);
  BOOST_TEST((low.dealloc_count() == 5 && high.dealloc_count() == 3));
  BOOST_TEST((heap.owns(blocks[1]) && !heap.owns(&levels)));
  BOOST_TEST(aborts_with("foreign", [&] { heap.deallocate(&levels, 8); }));
  BOOST_TEST(aborts_with("no partition for level 2",
                         [&] { static_cast<void>(heap.try_allocate(integrity_level{2}, 8)); }));
}

BOOST_AUTO_TEST_CASE(each_partition_has_its_own_lock_and_counters) {
  static_buddy_resource<1024> low;
  bounded_block_resource<4, 64> middle;
  static_buddy_resource<1024> high;
  partitioned_resource heap{low, middle, high};
  void* block = heap.allocate(integrity_level{2}, 16);
  static_cast<void>(heap.allocate(integrity_level{2}, 16));
  heap.view(managed).lock(on_violation::throw_error);
  BOOST_TEST(heap.try_allocate(8) == nullptr);
  BOOST_TEST(high.owns(heap.try_reallocate(block, 16, 200)));
  BOOST_TEST(middle.owns(heap.try_allocate(critical, 8)));
  BOOST_TEST((low.is_locked() && !heap.is_locked() && !heap.caps().lock_free));
  BOOST_TEST(heap.view(managed).stats().violation_count == 1U);
  BOOST_TEST(heap.view(critical).stats().failure_count == 0U);
  heap.lock();
  BOOST_TEST((high.is_locked() && heap.view(critical).is_locked()));
}

BOOST_AUTO_TEST_CASE(neither_level_can_starve_the_other) {
  for (const integrity_level greedy : {managed, critical}) {
    const integrity_level modest = greedy == managed ? critical : managed;
    two_pools heap;
    on_threads(4, [&](unsigned index) {
      const integrity_scope scope{index < 2 ? greedy : modest};
      for (int round = 0; round < 300; ++round) {
        std::vector<void*> blocks;
        if (index < 2) blocks = exhaust(heap, 64);
        while (index >= 2 && blocks.size() < 32) blocks.push_back(heap.allocate(64));
        free_all(heap, blocks, 64);
      }
    });
    BOOST_TEST(heap.view(greedy).stats().failure_count == 600U);
    BOOST_TEST(heap.view(modest).stats().failure_count == 0U);
    BOOST_TEST(heap.view(modest).stats().alloc_count == 600U * 32U);
  }
}

// This program has no global macro.
BOOST_AUTO_TEST_CASE(a_missing_global_heap_is_loud) {
  BOOST_TEST(!global_new_in_effect());
  BOOST_TEST(aborts_with("would see nothing", [] { const forbid_allocation scope; }));
  BOOST_TEST(aborts_with("there is no global heap", [] { global_resource(); }));
}

BOOST_AUTO_TEST_CASE(a_measuring_resource_gives_the_smallest_pool_that_serves) {
  const auto work = [](resource& source) {
    std::pmr::vector<char> name(20, &source);
    std::pmr::vector<long double> sum(1, &source);
    name.resize(41);
  };
  measuring_resource trial;
  BOOST_TEST(trial.pool_needed().count == 0U);
  work(trial);
  BOOST_TEST((trial.pool_needed().count == 3 && trial.pool_needed().size == 48));
  bounded_block_resource<3, 48> pool;
  work(pool);
  BOOST_TEST(pool.peak_blocks_used() == 3U);
  BOOST_TEST(contains(printed(trial), "will do: hardcap::bounded_block_resource<3, 48>"));
}

BOOST_AUTO_TEST_CASE(one_pool_is_the_wrong_shape_for_a_hash_table) {
  measuring_resource trial;
  std::pmr::unordered_map<int, int> table(1000, &trial);
  for (int key = 0; key < 1000; ++key) table[key] = key;
  BOOST_TEST(!trial.fits_one_pool());
  const std::string classes = "hardcap::size_class_resource<hardcap::blocks<1000, " +
                              std::to_string(unordered_map_node_size<int, int>) +
                              ">, hardcap::blocks<1, " +
                              std::to_string(table.bucket_count() * sizeof(void*)) + ">>";
  BOOST_TEST(printed(trial.size_classes_needed()) == classes);
  BOOST_TEST(contains_in_order(printed(trial), {"One pool is the wrong shape", classes}));
}

// An even seed resizes nothing, and then no class has a block to spare either.
BOOST_AUTO_TEST_CASE(the_measured_classes_serve_the_same_run) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    BOOST_TEST_INFO_SCOPE("seed " << seed);
    measuring_resource trial;
    refusals_in_random_work(trial, seed);
    const measured_classes advised = trial.size_classes_needed();
    BOOST_TEST(refusals_with(advised, seed) == 0);
    for (std::size_t index = 0; seed % 2 == 0 && index < advised.size(); ++index) {
      std::vector<size_class> fewer(advised.begin(), advised.end());
      if (--fewer[index].count != 0) BOOST_TEST(refusals_with(fewer, seed) != 0);
    }
  }
}

BOOST_AUTO_TEST_CASE(a_measuring_resource_says_when_it_has_no_advice) {
  measuring_resource trial;
  BOOST_TEST(contains(printed(trial), "Nothing was allocated"));
  trial.deallocate(trial.allocate(8, 8192), 8, 8192);
  BOOST_TEST((trial.size_classes_needed().size() == 0 && !trial.fits_one_pool()));
  BOOST_TEST(contains(printed(trial), "No pool will do"));

  bounded_block_resource<4, 64> too_small;
  measuring_resource cut_short{&too_small};
  free_all(cut_short, exhaust(cut_short, 64), 64);
  BOOST_TEST(contains(printed(cut_short), "no advice, because a request was refused"));
}

BOOST_AUTO_TEST_SUITE_END()
