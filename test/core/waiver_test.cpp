// Waivers and names, which every resource has.
#include "support/test.hpp"

namespace {

using small_pool = bounded_block_resource<8, 64>;
using buddy = static_buddy_resource<4096>;

template <class Check>
void for_each_resource(Check check) {
  const auto on = [&](auto&& heap) { check(heap); };
  on(small_pool{});
  on(bounded_block_resource<64, 64, thread_cached<>>{});
  on(size_class_resource<blocks<4, 16>, blocks<4, 64>>{});
  on(buddy{});
  on(static_linear_resource<4096>{});
  on(system_resource{});
  on(partitioned_resource<small_pool, buddy>{});
  on(*std::make_unique<selectable_resource<small_pool>>());
  on(upstream_guard{std::pmr::new_delete_resource()});
  on(*std::make_unique<debug_resource>(std::pmr::new_delete_resource()));
}

bool serves(resource& heap) {
  void* block = heap.try_allocate(16);
  if (block != nullptr) heap.deallocate(block, 16);
  return block != nullptr;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(waivers_and_names)

BOOST_AUTO_TEST_CASE(a_waiver_lifts_a_lock_that_allows_it_on_one_thread_and_is_counted) {
  for_each_resource([](resource& heap) {
    heap.lock(on_violation::throw_error, waivers::allowed);
    {
      const lock_waiver waiver;
      BOOST_TEST(serves(heap));
      {
        const lock_waiver nested;
      }
      BOOST_TEST(serves(heap));
      bool serves_others = true;
      std::thread{[&] { serves_others = serves(heap); }}.join();
      BOOST_TEST(!serves_others);
    }
    BOOST_TEST(!serves(heap));
    BOOST_TEST(heap.stats().waived_count == 2U);
    BOOST_TEST(heap.stats().violation_count == 2U);
  });
}

BOOST_AUTO_TEST_CASE(a_plain_lock_is_absolute_whichever_comes_first) {
  for (const bool plain_is_first : {false, true}) {
    for_each_resource([=](resource& heap) {
      heap.lock(on_violation::throw_error, plain_is_first ? waivers::refused : waivers::allowed);
      plain_is_first ? heap.lock(on_violation::throw_error, waivers::allowed)
                     : heap.lock(on_violation::throw_error);
      const lock_waiver waiver;
      BOOST_TEST(!serves(heap));
      BOOST_TEST(heap.stats().waived_count == 0U);
    });
  }
}

BOOST_AUTO_TEST_CASE(a_waiver_of_a_wrappers_lock_does_not_lift_the_upstreams) {
  small_pool upstream;
  upstream_guard guard{&upstream};
  upstream.lock(on_violation::throw_error);
  guard.lock(on_violation::throw_error, waivers::allowed);
  const lock_waiver waiver;
  BOOST_TEST(!serves(guard));
}

BOOST_AUTO_TEST_CASE(messages_use_the_name) {
  for_each_resource([](resource& heap) {
    BOOST_TEST(heap.name() == "");
    heap.set_name(std::string{"voices"});
    BOOST_TEST(heap.name() == "voices");
    heap.lock(on_violation::throw_error);
    BOOST_TEST(refuses(failure_reason::locked, "16 bytes from \"voices\": ", heap, 16));
  });
  small_pool heap;
  heap.set_name(std::string(100, 'n'));
  BOOST_TEST(heap.name() == std::string(31, 'n'));
  BOOST_TEST(refuses(failure_reason::too_large, "from \"nnn", heap, 65));
}

BOOST_AUTO_TEST_SUITE_END()
