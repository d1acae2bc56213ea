// Boost.Test itself runs on the bounded heap here.
#include <dlfcn.h>

#include <csignal>
#include <filesystem>

#include <hardcap/global_new.hpp>

#include "c/from_c.h"
#include "support/test.hpp"

extern "C" int* linked_early();
extern "C" int* linked_make();
extern "C" resource* linked_heap();

namespace {

// Before the macro, so that it is constructed first and destroyed last.
struct outside_main {
  ~outside_main() {
    operator delete(operator new(8));
    if (announces)
      std::fprintf(stderr, "%d live after main\n", global_resource().stats().blocks_in_use > 0);
  }
  void* block = operator new(8);
  bool announces = false;
} lifetime;

using classes = basic_size_class_resource<thread_cached<>, blocks<16384, 64>, blocks<4096, 512>,
                                          blocks<256, 8192>, blocks<256, 262144>>;
using two_levels = partitioned_resource<classes, static_buddy_resource<1 << 16>>;

}  // namespace

HARDCAP_GLOBAL_NEW(heap, two_levels);

namespace {

constexpr std::size_t too_large = 1 << 20;
constexpr std::align_val_t wide{256};

void allocate_and_free() { operator delete(operator new(40)); }
bool can_allocate() {
  void* block = operator new(40, std::nothrow);
  operator delete(block);
  return block != nullptr;
}

int handler_calls = 0;

bool allocates_during_fork = false;

void allocate_during_fork() {
  const integrity_scope on_the_buddy{integrity_level::safety_critical};
  if (allocates_during_fork) allocate_and_free();
}

// Registered before anything allocates, so it runs while the heap's own handlers hold its lock.
__attribute__((section(".preinit_array"), used)) void (*const register_first)() = [] {
  pthread_atfork(&allocate_during_fork, &allocate_during_fork, &allocate_during_fork);
};

}  // namespace

BOOST_AUTO_TEST_SUITE(global_new)

BOOST_AUTO_TEST_CASE(the_test_framework_runs_on_the_heap) {
  BOOST_TEST(global_new_in_effect());
  BOOST_TEST(&global_resource() == &heap());
  BOOST_TEST(heap().owns(&boost::unit_test::framework::current_test_case()));
  BOOST_TEST(std::filesystem::file_size("/proc/self/exe") < sizeof(two_levels) / 2);
  const std::uint64_t before = heap().stats().alloc_count;
  global_new_in_effect();
  const std::uint64_t after = heap().stats().alloc_count;
  BOOST_TEST(after == before);
}

BOOST_AUTO_TEST_CASE(all_twenty_forms_reach_the_heap) {
  bool right = true;
  const auto ours = [&right](void* block, std::size_t alignment) {
    right = right && heap().owns(block) && is_aligned(block, alignment);
    return block;
  };
  const statistics before = heap().stats();
  operator delete(ours(operator new(0), 16));
  operator delete(ours(operator new(1), 16), 1);
  operator delete(ours(operator new(1, std::nothrow), 16), std::nothrow);
  operator delete(ours(operator new(1, wide), 256), wide);
  operator delete(ours(operator new(1, wide), 256), 1, wide);
  operator delete(ours(operator new(1, wide, std::nothrow), 256), wide, std::nothrow);
  operator delete[](ours(operator new[](0), 16));
  operator delete[](ours(operator new[](1), 16), 1);
  operator delete[](ours(operator new[](1, std::nothrow), 16), std::nothrow);
  operator delete[](ours(operator new[](1, wide), 256), wide);
  operator delete[](ours(operator new[](1, wide), 256), 1, wide);
  operator delete[](ours(operator new[](1, wide, std::nothrow), 256), wide, std::nothrow);
  operator delete(nullptr);
  const statistics after = heap().stats();
  BOOST_TEST(right);
  BOOST_TEST(after.alloc_count - before.alloc_count == 12U);
  BOOST_TEST(after.dealloc_count - before.dealloc_count == 12U);
}

BOOST_AUTO_TEST_CASE(it_works_before_and_after_main) {
  BOOST_TEST((heap().owns(lifetime.block) && heap().owns(linked_early())));
  BOOST_TEST(ends_with_status(in_child([] {
                                lifetime.announces = true;
                                std::exit(0);
                              }),
                              0, "1 live after main"));
}

BOOST_AUTO_TEST_CASE(libraries_and_plug_ins_share_the_heap_the_lock_and_the_scopes) {
  void* plugin = dlopen(PLUGIN, RTLD_NOW | RTLD_LOCAL);
  BOOST_REQUIRE_MESSAGE(plugin != nullptr, PLUGIN);
  const auto make = reinterpret_cast<int* (*)()>(dlsym(plugin, "plugin_make"));
  BOOST_TEST(reinterpret_cast<resource* (*)()>(dlsym(plugin, "plugin_heap"))() == &heap());
  BOOST_TEST(reinterpret_cast<bool (*)()>(dlsym(plugin, "plugin_scope_holds"))());
  BOOST_TEST(linked_heap() == &heap());
  BOOST_TEST(heap().owns(std::unique_ptr<int>{make()}.get()));
  for (int* (*allocate)() : {make, &linked_make}) {
    BOOST_TEST(aborts_with("4 bytes: the resource is locked", [&] {
      heap().lock();
      allocate();
    }));
  }
}

BOOST_AUTO_TEST_CASE(the_new_handler_loop_follows_the_standard) {
  const std::new_handler gives_up_on_the_third = [] {
    if (++handler_calls % 3 == 0) std::set_new_handler(nullptr);
  };
  std::set_new_handler(gives_up_on_the_third);
  BOOST_TEST(refuses(failure_reason::too_large, "blocks<256, 262144>",
                     [] { operator delete(operator new(too_large)); }));
  std::set_new_handler(gives_up_on_the_third);
  BOOST_TEST(operator new(too_large, std::nothrow) == nullptr);
  BOOST_TEST(handler_calls == 6);
  std::set_new_handler([] { throw std::bad_alloc{}; });
  BOOST_TEST(operator new[](too_large, std::nothrow) == nullptr);

  static void* reserve = nullptr;
  std::set_new_handler([] { operator delete(std::exchange(reserve, nullptr)); });
  const integrity_scope critical{integrity_level::safety_critical};
  reserve = operator new(1 << 16);
  operator delete(operator new(1 << 16));
  std::set_new_handler(nullptr);
  BOOST_TEST(reserve == nullptr);
}

BOOST_AUTO_TEST_CASE(a_violation_skips_the_new_handler_and_prints_a_backtrace) {
  BOOST_TEST(ends_with_status(in_child([] {
                                std::set_new_handler([] { _exit(1); });
                                heap().lock(on_violation::throw_error);
                                child_requires(!can_allocate());
                                try {
                                  allocate_and_free();
                                } catch (const allocation_failure& failure) {
                                  _exit(failure.reason() == failure_reason::locked ? 0 : 2);
                                }
                                _exit(3);
                              }),
                              0));
  const outcome result = in_child([] {
    set_failure_handler([](const allocation_failure&) { can_allocate(); });
    heap().lock();
    operator delete(operator new(123));
  });
  BOOST_TEST(ends_with_status(result, 128 + SIGABRT, "cannot allocate 123 bytes"));
  BOOST_TEST(contains(result.err, "backtrace:\n"));
  BOOST_TEST(contains(result.err, " global_new::a_violation_skips"));
}

BOOST_AUTO_TEST_CASE(a_fork_survives_another_thread_allocating) {
  std::atomic<bool> done{false};
  const auto use_the_buddy = [] {
    const integrity_scope critical{integrity_level::safety_critical};
    allocate_and_free();
  };
  std::atomic<bool> is_busy{false};
  std::thread busy{[&] {
    for (is_busy = true; !done;) use_the_buddy();
  }};
  wait_until([&] { return is_busy.load(); });
  int failures = 0;
  for (int round = 0; round < 100 && failures == 0; ++round) {
    failures += wait_for(start_child([&] {
      alarm(5);
      use_the_buddy();
      child_requires(heap().partition<integrity_level::safety_critical>().check_integrity());
    }));
  }
  done = true;
  busy.join();
  BOOST_TEST(failures == 0);
}

BOOST_AUTO_TEST_CASE(other_fork_handlers_may_allocate) {
  const outcome result = in_child([] {
    alarm(5);
    allocates_during_fork = true;
    const resource& buddy = heap().view(integrity_level::safety_critical);
    const std::uint64_t before = buddy.stats().alloc_count;
    child_requires(wait_for(start_child([] {})) == 0 && buddy.stats().alloc_count == before + 2);
  });
  BOOST_TEST(ends_with_status(result, 0));
}

BOOST_AUTO_TEST_CASE(c_code_uses_the_global_heap_under_its_scopes) {
  const hardcap_allocator source = hardcap_global_allocator();
  BOOST_TEST(use_from_c(source) == 0);
  void* block = nullptr;
  {
    const forbid_allocation scope{on_violation::throw_error};
    block = source.table->allocate(source.context, {8, 8}, false);
  }
  BOOST_TEST(block == nullptr);
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_AUTO_TEST_SUITE(scopes)

BOOST_AUTO_TEST_CASE(each_reaction_works) {
  BOOST_TEST(aborts_with("40 bytes: a forbid_allocation scope", [] {
    const forbid_allocation scope;
    can_allocate();
  }));
  BOOST_TEST(refuses(failure_reason::forbidden, "permit_allocation", [] {
    const forbid_allocation scope{on_violation::throw_error};
    allocate_and_free();
  }));
  BOOST_TEST(can_allocate());
  BOOST_TEST(ends_with_status(in_child([] {
                                const forbid_allocation scope{on_violation::report};
                                child_requires(can_allocate() && scope.count() == 1 &&
                                               scope.violation_count() == 1);
                              }),
                              0, "Reported only"));
}

BOOST_AUTO_TEST_CASE(the_innermost_scope_wins_at_any_depth) {
  bool right = true;
  const std::function<void(int)> nest = [&](int depth) {
    const forbid_allocation forbidden{on_violation::throw_error};
    {
      const permit_allocation permitted;
      if (depth != 0) nest(depth - 1);
      right = right && can_allocate() && permitted.count() == 1;
    }
    right = right && !can_allocate() && forbidden.count() == 1;
  };
  nest(300);
  BOOST_TEST(right);
}

BOOST_AUTO_TEST_CASE(a_permit_does_not_lift_the_lock) {
  BOOST_TEST(aborts_with("locked", [] {
    heap().lock();
    const permit_allocation permitted;
    can_allocate();
  }));
}

BOOST_AUTO_TEST_CASE(other_threads_go_on) {
  std::atomic<int> stage{0};
  std::thread other{[&] {
    while (stage == 0) std::this_thread::yield();
    stage = can_allocate() ? 2 : 3;
  }};
  {
    const forbid_allocation scope;
    stage = 1;
    other.join();
  }
  BOOST_TEST(stage == 2);
}

BOOST_AUTO_TEST_CASE(the_first_few_may_pass_and_frees_may_be_forbidden) {
  std::array<bool, 3> served{};
  {
    const forbid_allocation scope{forbid_options{on_violation::throw_error, 2}};
    for (bool& each : served) each = can_allocate();
  }
  BOOST_TEST((served == std::array{true, true, false}));
  for (const auto& [reaction, status] :
       {std::pair{on_violation::abort, 128 + SIGABRT}, {on_violation::throw_error, 0}}) {
    BOOST_TEST(ends_with_status(in_child([chosen = reaction] {
                                  const forbid_allocation scope{forbid_options{chosen, 1, true}};
                                  allocate_and_free();
                                  child_requires(scope.violation_count() == 1);
                                }),
                                status, "cannot free 0x"));
  }
}

BOOST_AUTO_TEST_SUITE_END()
