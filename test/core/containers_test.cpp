#include <deque>
#include <numeric>
#include <unordered_map>

#include "support/node_sizes.hpp"
#include "support/test.hpp"

namespace {

// Anything that escapes to the default resource throws.
struct closed_default {
  default_resource_scope scope{std::pmr::null_memory_resource()};
  size_class_resource<blocks<600, 64>, blocks<64, 512>, blocks<16, 4096>> heap;
};

const char* const long_text = "a string that is too long to be stored inline";

}  // namespace

BOOST_FIXTURE_TEST_SUITE(containers, closed_default)

BOOST_AUTO_TEST_CASE(standard_containers_give_everything_back) {
  {
    std::pmr::vector<int> vector{&heap};
    std::pmr::deque<int> deque{&heap};
    std::pmr::list<int> list{&heap};
    std::pmr::forward_list<int> forward{&heap};
    std::pmr::set<int> set{&heap};
    std::pmr::unordered_map<int, int> hashed{&heap};
    for (int value = 1; value <= 100; ++value) {
      vector.push_back(value);
      deque.push_front(value);
      list.push_back(value);
      forward.push_front(value);
      set.insert(value);
      hashed[value] = -value;
    }
    const auto sum = [](const auto& all) { return std::accumulate(all.begin(), all.end(), 0); };
    BOOST_TEST(sum(vector) + sum(deque) + sum(list) + sum(forward) + sum(set) == 5 * 5050);
    BOOST_TEST(hashed.at(42) == -42);
    BOOST_TEST(heap.stats().blocks_in_use > 400U);
  }
  BOOST_TEST(heap.stats().blocks_in_use == 0U);
}

BOOST_AUTO_TEST_CASE(nested_containers_inherit_the_resource) {
  std::pmr::map<int, std::pmr::vector<std::pmr::string>> index{&heap};
  index[1].emplace_back(long_text);
  BOOST_TEST(heap.owns(index[1].data()));
  BOOST_TEST(heap.owns(index[1][0].data()));
}

BOOST_AUTO_TEST_CASE(a_copy_goes_to_the_default_resource) {
  const std::pmr::string original{long_text, &heap};
  BOOST_CHECK_THROW(std::pmr::string{original}.clear(), std::bad_alloc);
  {
    const default_resource_scope inner{&heap};
    BOOST_TEST(heap.owns(std::pmr::string{original}.data()));
  }
  BOOST_TEST(std::pmr::get_default_resource() == std::pmr::null_memory_resource());
}

BOOST_AUTO_TEST_CASE(a_refusal_leaves_a_container_whole) {
  bounded_block_resource<3, list_node_size<int>> pool;
  std::pmr::list<int> queue{{1, 2, 3}, &pool};
  BOOST_TEST(refuses(failure_reason::exhausted, "all 3 blocks", [&] { queue.push_back(4); }));
  BOOST_TEST((queue.size() == 3 && queue.back() == 3));
}

BOOST_AUTO_TEST_CASE(standard_pools_run_on_ours) {
  const auto upstream = std::make_unique<static_buddy_resource<1 << 20>>();
  {
    std::pmr::unsynchronized_pool_resource local{upstream.get()};
    std::pmr::synchronized_pool_resource locked{upstream.get()};
    std::pmr::monotonic_buffer_resource arena{upstream.get()};
    for (auto* pool : std::array<std::pmr::memory_resource*, 3>{&local, &locked, &arena}) {
      const std::pmr::list<int> items(1000, 7, pool);
      BOOST_TEST(upstream->owns(&items.back()));
    }
  }
  BOOST_TEST(upstream->stats().blocks_in_use == 0U);
}

BOOST_AUTO_TEST_CASE(node_sizes_are_exact) { BOOST_TEST(all_node_sizes_are_right()); }

BOOST_AUTO_TEST_CASE(the_typed_allocator_follows_its_container) {
  using pool_type = bounded_block_resource<4, 64>;
  using typed = allocator<int, pool_type>;
  pool_type first;
  pool_type second;
  const std::list<int, typed> source{{1, 2}, &first};
  std::list<int, typed> target{{3}, second};
  BOOST_TEST((source.get_allocator() != target.get_allocator()));
  target = source;
  BOOST_TEST((source.get_allocator() == target.get_allocator()));
  BOOST_TEST(first.blocks_in_use() == 4U);
  BOOST_TEST(second.blocks_in_use() == 0U);
  BOOST_TEST(refuses(failure_reason::too_large, "",
                     [&] { static_cast<void>(typed{second}.allocate(SIZE_MAX / 4 + 2)); }));
}

BOOST_AUTO_TEST_CASE(allocate_shared_fits_its_node_size) {
  bounded_block_resource<1, shared_node_size<double>> pool;
  auto value = std::allocate_shared<double>(allocator<double, decltype(pool)>{pool}, 2.5);
  BOOST_TEST((pool.owns(value.get()) && *value == 2.5));
  value.reset();
  BOOST_TEST(pool.blocks_in_use() == 0U);
}

BOOST_AUTO_TEST_SUITE_END()
