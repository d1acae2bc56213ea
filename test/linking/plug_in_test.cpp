// Plug-ins, in a foreign host and in this one, which has the global heap.
#include <csignal>

#include <hardcap/global_new.hpp>

#include "linking/loading.hpp"
#include "linking/plug_in.hpp"
#include "support/scratch.hpp"
#include "support/test.hpp"

HARDCAP_GLOBAL_NEW(heap, static_buddy_resource<1 << 24>);

namespace {

constexpr auto critical = integrity_level::safety_critical;
int failures_seen = 0;

struct copies : scratch {
  words of(const char* original, int count) const {
    words paths;
    for (int number = 0; number < count; ++number) {
      paths.push_back(write(std::to_string(number) + ".so", read_file(original)));
    }
    return paths;
  }
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(plug_ins, copies)

BOOST_AUTO_TEST_CASE(any_number_load_and_unload_in_any_order) {
  for (const char* original : {HIDING_PLUG_IN, OPEN_PLUG_IN}) {
    BOOST_TEST(ends_with_status(run(words{FOREIGN_HOST, "any_order"} + of(original, 40)), 0));
  }
}

BOOST_AUTO_TEST_CASE(a_fork_finds_no_handler_of_one_that_is_gone) {
  BOOST_TEST(ends_with_status(run(words{FOREIGN_HOST, "fork"} + of(OPEN_PLUG_IN, 2)), 0));
}

BOOST_AUTO_TEST_CASE(a_pool_never_calls_malloc) {
  const outcome plain = run({FOREIGN_HOST, "no_malloc", HIDING_PLUG_IN});
  BOOST_TEST((ends_with_status(plain, 0) && plain.err.empty()), plain.err);
  const outcome crowded = run({FOREIGN_HOST, "many_keys", HIDING_PLUG_IN});
  BOOST_TEST(ends_with_status(crowded, 0));
  BOOST_TEST(count_of("run as thread_safe ones", crowded.err) == 1U);
}

BOOST_AUTO_TEST_CASE(in_a_foreign_host_only_related_modules_share_their_state) {
  const words two = of(HIDING_PLUG_IN, 2);
  BOOST_TEST(ends_with_status(run(words{FOREIGN_HOST, "apart"} + two), 0));
  BOOST_TEST(
      ends_with_status(run(words{FOREIGN_HOST, "permanent"} + two, {"LD_PRELOAD=" + two[0]}), 0));
  BOOST_TEST(
      ends_with_status(run({FOREIGN_HOST, "dependency", HIDING_PLUG_IN, DEPENDENT_PLUG_IN}), 0));
}

BOOST_AUTO_TEST_CASE(two_modules_share_a_cached_pool) {
  BOOST_TEST(ends_with_status(in_child([] {
                                static cached_pool pool;
                                const plug_in loaded{HIDING_PLUG_IN};
                                std::thread other{loaded.entry<void(cached_pool&, long)>("_churn"),
                                                  std::ref(pool), 2};
                                churn(pool, 1);
                                loaded.entry<void(cached_pool&, long)>("_churn")(pool, 1);
                                other.join();
                                loaded.unload();
                                child_requires(exhaust(pool, 64).size() == pool.block_count);
                              }),
                              0));
}

BOOST_AUTO_TEST_CASE(one_that_hides_its_symbols_shares_scopes_levels_the_handler_and_bases) {
  const plug_in loaded{HIDING_PLUG_IN};
  BOOST_TEST(loaded.entry<bool()>("_scope_sees_a_stray")());

  partitioned_resource<small_pool, small_pool> parts;
  BOOST_TEST(parts.partition<critical>().owns(
      loaded.entry<void*(resource&)>("_allocate_critically")(parts)));
  BOOST_TEST(!loaded.entry<bool()>("_is_critical")());
  {
    const integrity_scope scope{critical};
    BOOST_TEST(loaded.entry<bool()>("_is_critical")());
  }

  set_failure_handler([](const allocation_failure&) { ++failures_seen; });
  loaded.entry("_use_pools")();
  BOOST_TEST(failures_seen == 7);

  segment_base<shared_tag>::set(&parts);
  segment_base<local_tag>::set(&parts);
  BOOST_TEST(loaded.entry<void*()>("_base")() == &parts);
  BOOST_TEST(loaded.entry<void*()>("_local_base")() == nullptr);

  loaded.entry("_install_handler")();
  loaded.unload();
  BOOST_TEST((set_failure_handler(nullptr) == nullptr));
}

BOOST_AUTO_TEST_CASE(a_scope_in_one_with_a_private_runtime_says_that_it_is_blind) {
  BOOST_TEST(aborts_with("has a private new",
                         [] { plug_in{PRIVATE_PLUG_IN}.entry<bool()>("_scope_sees_a_stray")(); }));
}

BOOST_AUTO_TEST_CASE(a_bypass_is_a_violation_under_each_reaction) {
  const outcome result = in_child([] {
    const plug_in loaded{STRAY_PLUG_IN, RTLD_NOW | RTLD_DEEPBIND};
    set_failure_handler([](const allocation_failure&) { ++failures_seen; });
    failures_seen = 0;
    child_requires(!global_new_in_effect());
    heap().lock(on_violation::throw_error);
    child_requires(failures_seen == 1 && heap().stats().violation_count == 1 && heap().is_locked());
    heap().lock();
  });
  BOOST_TEST(ends_with_status(result, 128 + SIGABRT));
  BOOST_TEST(count_of("because it was opened with RTLD_DEEPBIND", result.err) == 2U);
}

BOOST_AUTO_TEST_SUITE_END()
