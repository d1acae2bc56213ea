// The tests that run on every target and at every optimisation level.
#include <cstdlib>
#include <vector>

#include <hardcap/global_new.hpp>

#include "check.hpp"
#include "support/model.hpp"
#include "support/node_sizes.hpp"

using hardcap::blocks;
// The optimised builds use single_threaded, whose plain variables give a compiler the most freedom.
#if defined(PLAIN_GLOBAL_HEAP)
using policy = hardcap::single_threaded;
#else
using policy = hardcap::thread_safe;
#endif
HARDCAP_GLOBAL_NEW(heap,
                   hardcap::basic_size_class_resource<policy, blocks<64, 64>, blocks<8, 1024>>);

namespace portable {
struct place {
  void* start;
};
}  // namespace portable
void* operator new(std::size_t /*bytes*/, portable::place given) { return given.start; }

namespace {

using hardcap::on_violation;
using portable::allocates;
using portable::check;

// In firmware the padding would be RAM. A sixteenth is the bookkeeping.
static_assert(HARDCAP_DETAIL_THREADS ||
              sizeof(hardcap::static_buddy_resource<32768>) <= 32768 + 32768 / 16 + 384);

void check_model(hardcap::resource& subject, support::model_limits limits,
                 unsigned line = __builtin_LINE()) {
  const char* fault = support::model{subject, limits, 1}.run(2000, [] { return true; });
  check(*fault == '\0', fault, __FILE__, line);
}

void allocators_agree_with_the_model() {
  static hardcap::bounded_block_resource<130, 48> shared;
  static hardcap::bounded_block_resource<130, 48, hardcap::single_threaded> local;
  static hardcap::bounded_block_resource<130, 48, hardcap::thread_cached<2, 8>> cached;
  static hardcap::static_buddy_resource<20'000> buddy;
  static hardcap::static_linear_resource<20'000> arena;
  check_model(shared, {48, 4, 130});
  check_model(local, {48, 4, 130});
  check_model(cached, {48, 4, 130});
  static std::array<char, 1 + hardcap::block_buffer_size(1100, 24)> buffer;
  hardcap::block_resource in_buffer{buffer.data() + 1, buffer.size() - 1, 24};
  check_model(in_buffer, {24, 3, 1100});
  static hardcap::static_general_resource<64 << 10> general;
  check_model(general, {2000, 7});
  static hardcap::static_general_resource<4096, hardcap::thread_safe> good_fit;
  check_model(good_fit, {300, 7});
  check(general.check_integrity() && good_fit.check_integrity());
  check_model(buddy, {500, 7});
  check_model(arena, {60, 5, 0, false});
  hardcap::partitioned_resource partitions{buddy, shared};
  check_model(partitions, {500, 4});
  {
    static hardcap::debug_resource debug{&buddy};
    check_model(debug, {500, 4});
  }
  check(buddy.check_integrity() && buddy.stats().blocks_in_use == 0);
  check(buddy.try_allocate(SIZE_MAX) == nullptr && arena.try_allocate(SIZE_MAX) == nullptr);
  check(support::all_node_sizes_are_right());

  // Where words have 32 bits, this wraps the count in a leaf.
  static hardcap::bounded_block_resource<4, 16> tiny;
  for (unsigned call = 0; call < 70'000; ++call) tiny.deallocate(tiny.allocate(8, 8), 8, 8);
  check(tiny.alloc_count() == 70'000 && tiny.dealloc_count() == 70'000);
}

int* volatile escaped = nullptr;

void the_optimiser_hides_no_allocation() {
  check(hardcap::global_new_in_effect());
  const std::uint64_t before = heap().stats().alloc_count;
  const std::size_t live_before = heap().class_stats(0).blocks_in_use;
  int* number = new int{1};
  const std::size_t live = heap().class_stats(0).blocks_in_use;
  escaped = number;
  delete number;
  check(live == live_before + 1 && heap().stats().alloc_count == before + 1);

  std::array<std::uint64_t, 2> counts{};
  std::array<bool, 5> served{};
  {
    const hardcap::forbid_allocation forbidden{{on_violation::throw_error, 1}};
    served[0] = allocates();
    served[1] = allocates();
    {
      const hardcap::permit_allocation permitted;
      served[2] = allocates();
      counts[1] = permitted.count();
    }
    served[3] = allocates();
    counts[0] = forbidden.count();
  }
  served[4] = allocates();
  check(counts[0] == 3 && counts[1] == 1);
  check(served == std::array{true, false, true, false, true});
}

void a_linked_structure_survives_a_bytewise_copy() {
  using arena_type = hardcap::linear_allocator<struct moving>;
  struct node {
    int value;
    arena_type::handle<node> next;
  };
  alignas(node) static std::array<unsigned char, 256> original;
  alignas(node) static std::array<unsigned char, 256> copy;
  arena_type::handle<node> head;
  {
    arena_type arena{original.data(), original.size()};
    for (int value = 1; value <= 10; ++value) head = arena.make_handle<node>(value, head);
    std::memcpy(copy.data(), original.data(), arena.used());
    arena.secure_reset();
  }
  hardcap::segment_base<moving>::set(copy.data());
  int sum = 0;
  for (auto at = head; at; at = at->next) sum += at->value;
  check(sum == 55 && support::is_filled(original.data(), original.size(), 0));
}

// The wipe is the last store before a delete, which makes it dead as far as a compiler can tell.
void a_wipe_is_never_dropped() {
  if (HARDCAP_DETAIL_ASAN) return portable::skip("wipe", "not under a sanitizer");
  constexpr std::size_t size = 512;
  auto* memory = new unsigned char[size];
  const volatile unsigned char* volatile remains = memory;
  {
    hardcap::basic_linear_resource<hardcap::single_threaded> arena{memory, size};
    std::fill_n(static_cast<volatile unsigned char*>(arena.allocate(size, 1)), size, 0x5E);
    arena.secure_reset();
  }
  delete[] memory;
  // The block is still part of the global pool, so it can be read.
  check(std::count(remains, remains + size, 0x5E) == 0);
}

// In firmware a resource has its own `new`, which must pass on every form.
void a_resource_is_made_by_any_form_of_new() {
  using pool = hardcap::bounded_block_resource<2, 64>;
  alignas(pool) static std::array<unsigned char, sizeof(pool)> room;
  const portable::place own{room.data()};
  check(new (room.data()) pool == own.start&& new (own) pool == own.start);
  delete new (std::nothrow) pool;
  delete new pool;
}

void the_lock_holds() {
  const bool before = allocates();
  heap().lock(on_violation::throw_error);
  check(before && !allocates() && heap().stats().violation_count == 1);
}

}  // namespace

int main() {
#if HARDCAP_DETAIL_THREADS
  // Must end the program, with or without exceptions, and never yield null.
  if (std::getenv("EXHAUST") != nullptr) {
    escaped = new int[1000];
    return 0;
  }
  if (heap().caps().thread_safe) {
    portable::run_threaded_tests();
    portable::run_fiber_tests();
  } else {
    portable::skip("threads and fibers", "the global heap is single_threaded");
  }
#else
  portable::skip("threads and fibers", "the target has no threads");
#endif
  allocators_agree_with_the_model();
  the_optimiser_hides_no_allocation();
  a_linked_structure_survives_a_bytewise_copy();
  a_wipe_is_never_dropped();
  a_resource_is_made_by_any_form_of_new();
  the_lock_holds();
  return portable::finish();
}
