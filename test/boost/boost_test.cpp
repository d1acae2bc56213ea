#include <list>
#include <numeric>
#include <optional>

#include <boost/container/pmr/deque.hpp>
#include <boost/container/pmr/flat_map.hpp>
#include <boost/container/pmr/list.hpp>
#include <boost/container/pmr/map.hpp>
#include <boost/container/pmr/monotonic_buffer_resource.hpp>
#include <boost/container/pmr/set.hpp>
#include <boost/container/pmr/slist.hpp>
#include <boost/container/pmr/small_vector.hpp>
#include <boost/container/pmr/stable_vector.hpp>
#include <boost/container/pmr/string.hpp>
#include <boost/container/pmr/vector.hpp>

#include <hardcap/boost.hpp>

#include "support/node_sizes.hpp"
#include "support/test.hpp"

namespace {

namespace bpmr = boost::container::pmr;

struct bridged {
  size_class_resource<blocks<256, 64>, blocks<16, 4096>> heap;
  boost_resource bridge{&heap};
};

using sequences =
    std::tuple<bpmr::vector<int>, bpmr::small_vector<int, 4>, bpmr::stable_vector<int>,
               bpmr::deque<int>, bpmr::list<int>, bpmr::string>;
using maps = std::tuple<bpmr::flat_map<int, bpmr::string>, bpmr::map<int, bpmr::string>>;
using elements = std::tuple<char, element<21, 1>, element<16, 16>, element<64, 64>>;

template <class Container>
std::size_t node_size_of() {
  return bytes_asked_by([&](std::pmr::memory_resource* source) {
    boost_resource bridge{source};
    const std::array<typename Container::value_type, 1> one{};
    Container(one.begin(), one.end(), typename Container::allocator_type{&bridge}).clear();
  });
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(boost_interop, bridged)

BOOST_AUTO_TEST_CASE_TEMPLATE(sequences_live_in_the_pool, Sequence, sequences) {
  {
    Sequence items{typename Sequence::allocator_type{bpmr::polymorphic_allocator<int>{&bridge}}};
    for (char value = 1; value <= 100; ++value) items.push_back(value);
    BOOST_TEST(std::accumulate(items.begin(), items.end(), 0) == 5050);
    BOOST_TEST(heap.owns(&items.back()));
  }
  BOOST_TEST(heap.stats().blocks_in_use == 0U);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(maps_pass_the_pool_to_their_strings, Map, maps) {
  static_buddy_resource<1 << 14> buddy;
  boost_resource to_buddy{&buddy};
  {
    Map names{typename Map::allocator_type{&to_buddy}};
    for (int key = 0; key < 20; ++key) names.emplace(key, "a name that is too long to be inline");
    BOOST_TEST((buddy.owns(&names.at(7)) && buddy.owns(names.at(7).data())));
  }
  BOOST_TEST(buddy.stats().blocks_in_use == 0U);
}

BOOST_AUTO_TEST_CASE(both_families_share_one_cap_and_one_lock) {
  bounded_block_resource<5, 64> pool;
  boost_resource to_pool{&pool};
  const std::pmr::list<int> standard(3, &pool);
  bpmr::list<int> other{&to_pool};
  other.resize(2);
  BOOST_TEST(pool.blocks_in_use() == 5U);
  BOOST_TEST(refuses(failure_reason::exhausted, "", [&] { other.push_back(1); }));
  other.clear();
  pool.lock(on_violation::throw_error);
  BOOST_TEST(refuses(failure_reason::locked, "", [&] { other.push_back(1); }));
}

BOOST_AUTO_TEST_CASE(copies_of_both_families_meet_the_cap_and_the_lock) {
  const auto* const boost_before = bpmr::get_default_resource();
  const auto* const standard_before = std::pmr::get_default_resource();
  const bpmr::list<int> from_boost{{1, 2, 3}, &bridge};
  const std::pmr::list<int> from_standard{{1, 2}, &heap};
  bounded_block_resource<5, 64> pool;
  {
    const boost_default_resource_scope scope{&pool};
    bpmr::list<int> boost_copy = from_boost;
    std::pmr::list<int> standard_copy = from_standard;
    BOOST_TEST(pool.blocks_in_use() == 5U);
    BOOST_TEST(refuses(failure_reason::exhausted, "", [&] { boost_copy.push_back(4); }));
    standard_copy.clear();
    pool.lock(on_violation::throw_error);
    BOOST_TEST(refuses(failure_reason::locked, "", [&] { bpmr::list<int>(from_boost).clear(); }));
  }
  BOOST_TEST(bpmr::get_default_resource() == boost_before);
  BOOST_TEST(std::pmr::get_default_resource() == standard_before);
}

BOOST_AUTO_TEST_CASE(a_container_outlives_the_scope_that_it_was_made_in) {
  bounded_block_resource<4, 64> pool;
  std::optional<boost_default_resource_scope> scope{&pool};
  bpmr::list<int> early;
  scope.emplace(&heap);
  early.push_back(1);
  scope.reset();
  early.push_back(2);
  BOOST_TEST(pool.blocks_in_use() == 2U);
}

BOOST_AUTO_TEST_CASE(scopes_reuse_a_resources_bridge_and_say_when_none_is_left) {
  for (int round = 0; round < 1000; ++round) const boost_default_resource_scope scope{&heap};
  BOOST_TEST(aborts_with("no bridge left", [] {
    std::array<std::pmr::monotonic_buffer_resource, 257> many;
    for (auto& each : many) const boost_default_resource_scope scope{&each};
  }));
}

BOOST_AUTO_TEST_CASE(a_scope_takes_the_users_bridge) {
  const bpmr::list<int> copy = [&] {
    const boost_default_resource_scope scope{&bridge};
    BOOST_TEST(std::pmr::get_default_resource() == &heap);
    return bpmr::list<int>{1, 2, 3};
  }();
  BOOST_TEST((copy.get_allocator().resource() == &bridge && heap.owns(&copy.back())));
  BOOST_TEST(aborts_with("the resource to bridge is null", [] {
    const boost_default_resource_scope scope{static_cast<boost_resource*>(nullptr)};
  }));
}

BOOST_AUTO_TEST_CASE_TEMPLATE(node_sizes_are_exact, T, elements) {
  BOOST_TEST(boost_slist_node_size<T> == node_size_of<bpmr::slist<T>>());
  BOOST_TEST(boost_list_node_size<T> == node_size_of<bpmr::list<T>>());
  BOOST_TEST(boost_set_node_size<T> == node_size_of<bpmr::set<T>>());
  BOOST_TEST((boost_map_node_size<char, T>) == (node_size_of<bpmr::map<char, T>>()));
}

BOOST_AUTO_TEST_CASE(a_boost_resource_backs_standard_containers) {
  bpmr::monotonic_buffer_resource arena{&bridge};
  std_resource back{&arena};
  const std::pmr::vector<int> items(50, 7, &back);
  BOOST_TEST(heap.owns(items.data()));
  BOOST_TEST((back == std_resource{&arena} && back != std_resource{&bridge} && back != heap));
  BOOST_TEST((bridge == boost_resource{&heap} && bridge.upstream_resource() == &heap));
}

BOOST_AUTO_TEST_SUITE_END()
