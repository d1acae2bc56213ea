// The state that lies outside the resources.
#include <condition_variable>
#include <mutex>

#include "support/own_stack.hpp"
#include "support/test.hpp"

template <int Number>
struct numbered;

namespace {

unsigned level() { return detail::current_level::get(); }

template <int... Numbers>
bool many_tags_keep_their_bases(std::integer_sequence<int, Numbers...> /*numbers*/) {
  static std::array<char, sizeof...(Numbers)> places;
  (segment_base<numbered<Numbers>>::set(&places[Numbers]), ...);
  return ((segment_base<numbered<Numbers>>::get() == &places[Numbers]) && ...);
}

}  // namespace

struct global_tag;

BOOST_AUTO_TEST_SUITE(state)

BOOST_AUTO_TEST_CASE(more_threads_than_the_table_holds_keep_their_own_scopes) {
  constexpr unsigned count = 600;
  std::mutex mutex;
  std::condition_variable all_inside;
  unsigned inside = 0;
  std::atomic<unsigned> right{0};
  on_threads(count, [&](unsigned index) {
    {
      const integrity_scope scope{integrity_level{index + 1}};
      std::unique_lock held{mutex};
      if (++inside == count) all_inside.notify_all();
      all_inside.wait(held, [&] { return inside == count; });
      right += level() == index + 1 ? 1 : 0;
    }
    right += level() == 0 ? 1 : 0;
  });
  BOOST_TEST(right == 2 * count);
}

BOOST_AUTO_TEST_CASE(a_scope_that_never_ends_does_not_pass_to_the_next_thread) {
  alignas(integrity_scope) std::array<char, sizeof(integrity_scope)> storage{};
  std::array<std::uintptr_t, 2> identities{};
  unsigned inherited = 9;
  own_stack stack;
  stack.run([&] {
    identities[0] = detail::thread_identity();
    new (storage.data()) integrity_scope{integrity_level{7}};
  });
  stack.run([&] {
    identities[1] = detail::thread_identity();
    inherited = level();
  });
  BOOST_TEST_REQUIRE(identities[0] == identities[1]);
  BOOST_TEST(inherited == 0U);
}

BOOST_AUTO_TEST_CASE(a_scope_survives_a_fork) {
  const integrity_scope scope{integrity_level{7}};
  BOOST_TEST(wait_for(start_child([] { child_requires(level() == 7); })) == 0);
}

BOOST_AUTO_TEST_CASE(a_scope_that_ends_on_another_thread_says_so) {
  BOOST_TEST(aborts_with("ended on another thread", [] {
    auto scope = std::make_unique<injection_exempt_scope>();
    on_threads(1, [&](unsigned) { scope.reset(); });
  }));
}

BOOST_AUTO_TEST_CASE(tags_of_one_name_are_told_apart) {
  int first = 0;
  int second = 0;
  using outer_tag = global_tag;
  segment_base<outer_tag>::set(&first);
  struct global_tag;
  segment_base<global_tag>::set(&second);
  BOOST_TEST((segment_base<outer_tag>::get() == &first));
  BOOST_TEST((segment_base<global_tag>::get() == &second));
  BOOST_TEST(many_tags_keep_their_bases(std::make_integer_sequence<int, 40>{}));
}

BOOST_AUTO_TEST_SUITE_END()
