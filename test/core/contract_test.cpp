// What every resource promises, checked on each of them.
#include <hardcap/c.h>

#include <boost/test/data/test_case.hpp>

#include <hardcap/shared.hpp>

#include "support/stress.hpp"
#include "support/test.hpp"

namespace {

using shared_heap = std::shared_ptr<resource>;

struct subject {
  const char* name;
  shared_heap (*make)();
  bool frees = true;
};

std::ostream& operator<<(std::ostream& out, const subject& each) { return out << each.name; }

template <class Resource>
constexpr bool stays_in_place =
    !std::is_move_constructible_v<Resource> && !std::is_move_assignable_v<Resource>;

template <class Resource>
shared_heap alone() {
  static_assert(stays_in_place<Resource>);
  return std::make_shared<Resource>();
}

// Keeps `below` alive for as long as the resource on top of it.
template <class Resource, class Below, class... Arguments>
shared_heap over(const std::shared_ptr<Below>& below, Arguments&&... arguments) {
  static_assert(stays_in_place<Resource>);
  return {new Resource{std::forward<Arguments>(arguments)...},
          [below](resource* top) { delete top; }};
}

template <class Resource, std::size_t... More>
shared_heap in_buffer() {
  auto buffer = std::make_shared<std::vector<char>>(1 << 22);
  return over<Resource>(buffer, buffer->data() + 3, buffer->size() - 3, More...);
}

shared_heap classes_in_buffer() {
  auto buffer = std::make_shared<std::vector<char>>(1 << 20);
  const std::array<size_class, 3> classes{{{1024, 16}, {150, 48}, {1024, 64}}};
  return over<basic_block_classes_resource<thread_cached<3>>>(buffer, buffer->data(),
                                                              buffer->size(), classes);
}

template <class Resource, std::size_t... More>
shared_heap in_segment() {
  auto segment = std::make_shared<shared_segment>(shared_segment::anonymous(1 << 22));
  return over<Resource>(segment, *segment, More...);
}

using small_buddy = static_buddy_resource<1 << 16>;

template <class Wrapper>
shared_heap wrapping_ours() {
  auto below = std::make_shared<small_buddy>();
  return over<Wrapper>(below, below.get());
}

template <class Wrapper>
shared_heap wrapping_standard() {
  return std::make_shared<Wrapper>(std::pmr::new_delete_resource());
}

shared_heap through_c() {
  auto below = std::make_shared<small_buddy>();
  return over<c_resource>(below, to_c_allocator(*below));
}

const std::vector<subject> subjects{
    {"pool", alone<bounded_block_resource<256, 64>>},
    {"local pool", alone<bounded_block_resource<256, 64, single_threaded>>},
    {"cached pool", alone<bounded_block_resource<1024, 64, thread_cached<3>>>},
    {"classes", alone<size_class_resource<blocks<150, 16>, blocks<150, 48>, blocks<150, 64>>>},
    {"pool in a buffer", in_buffer<block_resource, 64>},
    {"cached classes in a buffer", classes_in_buffer},
    {"shared pool", in_segment<shared_block_resource, 64>},
    {"static buddy", alone<small_buddy>},
    {"buddy", in_buffer<buddy_resource>},
    {"local buddy", in_buffer<basic_buddy_resource<single_threaded>>},
    {"general", in_buffer<general_resource>},
    {"static general", alone<static_general_resource<1 << 16>>},
    {"general, no caches", in_buffer<basic_general_resource<thread_safe>>},
    {"linear", in_buffer<linear_resource>, false},
    {"local linear", alone<static_linear_resource<1 << 20, single_threaded>>, false},
    {"shared buddy", in_segment<shared_buddy_resource>},
    {"shared linear", in_segment<shared_linear_resource>, false},
    {"system", alone<system_resource>},
    {"guard over ours", wrapping_ours<upstream_guard>},
    {"guard over standard", wrapping_standard<upstream_guard>},
    {"debug over ours", wrapping_ours<debug_resource>},
    {"debug over standard", wrapping_standard<debug_resource>},
    {"partitions", alone<partitioned_resource<small_buddy, small_buddy>>},
    {"selectable", alone<selectable_resource<small_buddy>>},
    {"C table", through_c},
};

constexpr std::size_t huge = std::numeric_limits<std::size_t>::max();
std::vector<failure_reason> seen;

struct watching_failures {
  watching_failures() {
    seen.clear();
    set_failure_handler(
        [](const allocation_failure& failure) { seen.push_back(failure.reason()); });
  }
  ~watching_failures() { set_failure_handler(nullptr); }
};

}  // namespace

BOOST_AUTO_TEST_SUITE(contract)

BOOST_DATA_TEST_CASE(agrees_with_the_model, subjects, each) {
  const shared_heap heap = each.make();
  BOOST_TEST(model(*heap, {64, 4, 0, each.frees}, 1).run(3000, [] { return true; }) == "");
}

BOOST_DATA_TEST_CASE(survives_threads, subjects, each) {
  const shared_heap heap = each.make();
  BOOST_TEST(heap->caps().supports_zeroed);
  // A "local" subject is single_threaded. A guard cannot know that the standard resource beneath it
  // is thread-safe, so it makes no such claim, but it passes the test all the same.
  const bool is_local = contains(each.name, "local");
  const bool makes_no_claim = contains(each.name, "guard over standard");
  BOOST_TEST(heap->caps().thread_safe == (!is_local && !makes_no_claim));
  if (is_local) return;
  const stress_result result = stress(*heap, 64, 8000);
  BOOST_TEST(result.damaged == 0U);
  BOOST_TEST(result.refusals == 0U);
  BOOST_TEST(heap->stats().alloc_count == result.allocations);
  BOOST_TEST(heap->stats().dealloc_count == (each.frees ? result.allocations : 0));
}

BOOST_DATA_TEST_CASE(impossible_requests_fail_cleanly, subjects, each) {
  const shared_heap heap = each.make();
  auto* block = std::memset(heap->allocate(16), 7, 16);
  for (const std::size_t bytes : {huge, huge - 1, huge - 15, huge - 4096, huge / 2 + 1}) {
    BOOST_TEST(heap->try_allocate(bytes) == nullptr);
    BOOST_TEST(heap->try_allocate_zeroed(bytes, 4096) == nullptr);
    BOOST_TEST(heap->try_reallocate(block, 16, bytes) == nullptr);
    BOOST_CHECK_THROW(static_cast<void>(heap->allocate(bytes)), allocation_failure);
  }
  for (const std::size_t alignment : {0U, 3U, 24U}) {
    BOOST_TEST(heap->try_allocate(8, alignment) == nullptr);
  }
  BOOST_TEST(refuses(failure_reason::over_aligned, "not a power of two", *heap, 8, 12));
  BOOST_TEST(is_filled(block, 16, 7));
  BOOST_TEST(heap->stats().failure_count == 24U);
  BOOST_TEST(heap->stats().alloc_count == 1U);
  heap->deallocate(block, 16);
}

BOOST_DATA_TEST_CASE(resizing_null_allocates, subjects, each) {
  const shared_heap heap = each.make();
  heap->deallocate(std::memset(heap->allocate(32), 7, 32), 32);
  void* zeroed = heap->try_reallocate(nullptr, 0, 32, 16, {true, true});
  void* plain = heap->try_reallocate(nullptr, 0, 32, 16);
  BOOST_TEST(is_filled(zeroed, 32, 0));
  BOOST_TEST((plain != nullptr && plain != zeroed));
  free_all(*heap, {zeroed, plain}, 32, 16);
}

BOOST_DATA_TEST_CASE_F(watching_failures, a_throwing_lock_covers_every_form, subjects, each) {
  const shared_heap heap = each.make();
  heap->deallocate(heap->allocate(32), 32);
  void* block = heap->allocate(32);
  BOOST_TEST(!heap->is_locked());
  heap->lock(on_violation::throw_error);
  BOOST_TEST(heap->is_locked());
  BOOST_TEST(refuses(failure_reason::locked, "32 bytes: the resource is locked", *heap, 32));
  BOOST_TEST(heap->try_allocate(32) == nullptr);
  BOOST_TEST(heap->try_allocate_zeroed(32) == nullptr);
  BOOST_TEST(heap->try_reallocate(block, 32, 16) == nullptr);
  heap->deallocate(block, 32);
  BOOST_TEST(heap->stats().violation_count == 4U);
  BOOST_TEST(heap->stats().failure_count == 4U);
  BOOST_TEST(heap->stats().alloc_count == 2U);
  BOOST_TEST((seen == std::vector(4, failure_reason::locked)));
}

BOOST_DATA_TEST_CASE(an_aborting_lock_aborts_the_try_forms_too, subjects, each) {
  const shared_heap heap = each.make();
  heap->lock();
  BOOST_TEST(aborts_with("cannot allocate 1 byte: the resource is locked",
                         [&] { static_cast<void>(heap->try_allocate(1)); }));
}

BOOST_DATA_TEST_CASE_F(watching_failures, a_reporting_lock_serves, subjects, each) {
  const shared_heap heap = each.make();
  heap->lock(on_violation::report);
  const outcome result = in_child([&] {
    heap->deallocate(heap->allocate(24), 24);
    const statistics stats = heap->stats();
    child_requires(stats.violation_count == 1 && stats.failure_count == 0 && seen.size() == 1);
  });
  BOOST_TEST(ends_with_status(result, 0, "cannot allocate 24 bytes"));
}

BOOST_AUTO_TEST_CASE(a_lock_only_tightens) {
  bounded_block_resource<4, 64> pool;
  pool.lock(on_violation::report);
  pool.lock(on_violation::throw_error);
  pool.lock(on_violation::report);
  BOOST_TEST(pool.try_allocate(1) == nullptr);
}

BOOST_AUTO_TEST_CASE(a_failure_carries_its_numbers) {
  bounded_block_resource<4, 64> pool;
  BOOST_CHECK_EXCEPTION(
      static_cast<void>(pool.allocate(96, 8)), allocation_failure, [](const auto& failure) {
        return failure.bytes() == 96 && failure.alignment() == 8 &&
               std::string{failure.what()} ==
                   "hardcap: cannot allocate 96 bytes: the block size is 64. Raise S or add a "
                   "size class.";
      });
}

BOOST_AUTO_TEST_CASE(a_handler_that_fails_is_not_called_again) {
  static bounded_block_resource<1, 64> pool;
  static int calls = 0;
  const failure_handler handler = [](const allocation_failure&) {
    ++calls;
    static_cast<void>(pool.try_allocate(200));
  };
  set_failure_handler(handler);
  BOOST_TEST(pool.try_allocate(100) == nullptr);
  BOOST_TEST(calls == 1);
  BOOST_TEST(aborts_with("cannot allocate 100 bytes", [] {
    pool.lock();
    static_cast<void>(pool.try_allocate(100));
  }));
  BOOST_TEST((set_failure_handler(nullptr) == handler));
}

BOOST_AUTO_TEST_CASE(abort_on_oom_spares_violations_and_resizes_in_place) {
  static_buddy_resource<64> heap;
  void* block = heap.allocate(32);
  BOOST_TEST(heap.try_allocate(64) == nullptr);
  heap.set_abort_on_oom();
  BOOST_TEST(aborts_with("only 32 of", [&] { static_cast<void>(heap.try_allocate(64)); }));
  BOOST_TEST(heap.try_reallocate(block, 32, 128, 16, {false}) == nullptr);
  heap.lock(on_violation::throw_error);
  BOOST_TEST(heap.try_allocate(1) == nullptr);
}

BOOST_AUTO_TEST_CASE(statistics_print) {
  static_buddy_resource<256> heap;
  static_cast<void>(heap.allocate(100));
  BOOST_TEST(printed(heap.stats()) ==
             "1 allocations, 0 frees, 0 failures, 0 violations; 1 blocks in use (peak 1); 128 "
             "bytes in use (peak 128) of 256, largest free block 128; 128 bytes handed out, 28 "
             "lost to rounding, largest request 100");
}

BOOST_AUTO_TEST_CASE(a_counter_of_32_bit_words_passes_two_to_the_32) {
  struct narrow_cells : detail::atomic_cells {
    using word = std::uint32_t;
  };
  detail::counter<narrow_cells> count;
  count.add(0xFFFFFFFFU);
  count.add_as_only_writer();
  count.add(0xFFFFFFFFU);
  count.add(3);
  BOOST_TEST(count.value() == 0x200000002U);
}

BOOST_AUTO_TEST_SUITE_END()
