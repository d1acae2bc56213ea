// lock() and set_abort_on_oom() hold on every route into a heap.
#include <hardcap/c.h>

#include <csignal>

#include <boost/test/data/test_case.hpp>

#include <hardcap/boost.hpp>

#include "support/test.hpp"

namespace {

using pool = bounded_block_resource<1, 64>;
using parts = partitioned_resource<pool, pool>;
constexpr auto safety_critical = integrity_level::safety_critical;

using setting = void (*)(resource& heap);

// Applies the setting to one resource, and then asks another for more than there is.
struct route {
  const char* name;
  void (*take)(setting apply);
};

std::ostream& operator<<(std::ostream& out, const route& each) { return out << each.name; }

void overfill(resource& heap) { exhaust(heap, 8); }

template <class Wrapper>
void through(setting apply) {
  pool below;
  apply(below);
  Wrapper wrapper{&below};
  overfill(wrapper);
}

const std::vector<route> routes{
    {"a guard", through<upstream_guard>},
    {"a debug heap", through<debug_resource>},
    {"a C table",
     [](setting apply) {
       pool below;
       apply(below);
       c_resource wrapper{to_c_allocator(below)};
       overfill(wrapper);
     }},
    {"a view of the whole",
     [](setting apply) {
       parts whole;
       apply(whole);
       overfill(whole.view(safety_critical));
     }},
    {"a partition of the whole",
     [](setting apply) {
       parts whole;
       apply(whole);
       overfill(whole.partition<safety_critical>());
     }},
    {"a view of a partition",
     [](setting apply) {
       parts whole;
       apply(whole.partition<safety_critical>());
       overfill(whole.view(safety_critical));
     }},
    {"the whole, after a view",
     [](setting apply) {
       parts whole;
       apply(whole.view(integrity_level::quality_managed));
       overfill(whole);
     }},
    {"a selectable heap",
     [](setting apply) {
       static selectable_resource<pool> outer;
       apply(outer.bounded());
       overfill(outer);
     }},
    {"the inside of a selectable heap",
     [](setting apply) {
       static selectable_resource<parts> outer;
       apply(outer);
       overfill(outer.bounded().view(safety_critical));
     }},
    {"a shared allocator",
     [](setting apply) {
       shared_segment segment = shared_segment::anonymous(8192);
       shared_buddy_resource heap{segment};
       apply(heap);
       static_cast<void>(shared_allocator<char>{heap}.allocate(9000));
     }},
};

// A resource at namespace scope, before its constructor or after its destructor.
template <class Resource>
struct lifeless {
  Resource& unborn() { return *std::launder(reinterpret_cast<Resource*>(bytes.data())); }
  Resource& destroyed() {
    auto* heap = new (bytes.data()) Resource;
    block = heap->allocate(8);
    heap->~Resource();
    return unborn();
  }

  alignas(Resource) std::array<unsigned char, sizeof(Resource)> bytes{};
  void* block = nullptr;
};

using owners = std::tuple<bounded_block_resource<1024, 64, thread_cached<>>,
                          static_buddy_resource<1024>, static_linear_resource<1024>>;

}  // namespace

BOOST_AUTO_TEST_SUITE(routes_in)

BOOST_DATA_TEST_CASE(each_setting_holds, routes, each) {
  BOOST_TEST(aborts_with("is locked", [&] { each.take([](resource& heap) { heap.lock(); }); }));
  BOOST_TEST(aborts_with("cannot allocate",
                         [&] { each.take([](resource& heap) { heap.set_abort_on_oom(); }); }));
}

BOOST_AUTO_TEST_CASE(a_resize_through_the_debug_heap_meets_the_lock) {
  pool below;
  debug_resource heap{&below};
  void* block = heap.allocate(8);
  below.lock(on_violation::throw_error);
  BOOST_TEST(heap.try_reallocate(block, 8, 9) == nullptr);
  BOOST_TEST(below.stats().violation_count == 1U);
  heap.deallocate(block, 8);
}

BOOST_AUTO_TEST_CASE(a_violation_is_counted_and_reported_once) {
  for (const char* mode : {"bounded", "debug", "system"}) {
    const outcome result = in_child([mode] {
      setenv("HARDCAP_ALLOC", mode, 1);
      static selectable_resource<pool> heap;
      heap.lock(on_violation::report);
      heap.deallocate(heap.allocate(8), 8);
      child_requires(heap.stats().violation_count == 1);
    });
    BOOST_TEST(ends_with_status(result, 0));
    BOOST_TEST(count_of("Reported only", result.err) == 1U);
  }
}

BOOST_AUTO_TEST_CASE(a_handler_may_come_back_through_a_foreign_upstream) {
  static pool below;
  static debug_resource heap{static_cast<std::pmr::memory_resource*>(&below)};
  const outcome result = in_child([] {
    set_failure_handler([](const allocation_failure&) { child_requires(heap.check()); });
    child_requires(heap.try_allocate(100) == nullptr);
    static std::atomic<bool> is_aborting{false};
    std::thread{[] {
      while (!is_aborting) std::this_thread::yield();
      _exit(heap.check() ? 0 : 1);
    }}.detach();
    std::signal(SIGABRT, [](int) {
      for (is_aborting = true;;) pause();
    });
    below.lock();
    static_cast<void>(heap.try_allocate(8));
  });
  BOOST_TEST(ends_with_status(result, 0, "is locked"));
}

#if defined(__x86_64__)
// It only has to compile. GCC could not, if any of these calls had to be inlined.
[[gnu::target("arch=haswell"), gnu::used]] static void call_from_tuned_code(void* buffer) {
  block_resource pool{buffer, 4096, 64};
  const forbid_allocation scope;
  pool.deallocate(pool.allocate(8), 8);
  pool.deallocate(pool.try_allocate(8), 8);
  pool.lock();
}
#endif

// The undefined-behaviour sanitizer reports these calls first.
BOOST_TEST_DECORATOR(*unless_asan_reports_first())
BOOST_AUTO_TEST_CASE_TEMPLATE(use_outside_the_lifetime_says_so, Resource, owners) {
  static lifeless<Resource> place;
  const char* early = "before its constructor";
  BOOST_TEST(aborts_with(early, [] { static_cast<void>(place.unborn().allocate(8)); }));
  BOOST_TEST(aborts_with(early, [] { static_cast<void>(place.unborn().try_allocate(8)); }));
  BOOST_TEST(aborts_with(early, [] { place.unborn().lock(); }));
  const char* late = "after its destructor";
  BOOST_TEST(aborts_with(late, [] { static_cast<void>(place.destroyed().allocate(8)); }));
  BOOST_TEST(aborts_with(late, [] { place.destroyed().deallocate(place.block, 8); }));
  BOOST_TEST(aborts_with(late, [] {
    std::pmr::memory_resource* volatile as_a_container_holds_it = &place.destroyed();
    as_a_container_holds_it->deallocate(place.block, 8);
  }));
}

BOOST_AUTO_TEST_SUITE_END()
