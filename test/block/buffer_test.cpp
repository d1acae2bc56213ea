// Pools in a caller's memory.
#include <sys/mman.h>

#include <hardcap/shared.hpp>

#include "support/test.hpp"

namespace {

using policies = std::tuple<thread_safe, single_threaded, thread_cached<4, 8>>;

template <class Action>
verdict rejects(const std::string& part, const Action& action) {
  try {
    action();
  } catch (const std::invalid_argument& error) {
    return contains(error.what(), part);
  }
  return false;
}

// Bytes at any address, between two fences.
struct fenced {
  fenced(std::size_t length, std::size_t skew)
      : all(length + skew + 128, 0x5A), bytes{length}, start{&all[64 + skew]} {}

  bool is_intact() const {
    return is_filled(all.data(), static_cast<std::size_t>(start - all.data()), 0x5A) &&
           is_filled(start + bytes, 64, 0x5A);
  }

  std::vector<unsigned char> all;
  std::size_t bytes;
  unsigned char* start;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(block_buffers)

BOOST_AUTO_TEST_CASE_TEMPLATE(exactly_n_fit_at_any_address_and_of_any_size, Policy, policies) {
  std::minstd_rand random{1};
  for (int round = 0; round < 150; ++round) {
    const std::size_t size = round % 10 == 0 ? std::size_t{64} << random() % 8 : 1 + random() % 200;
    const std::size_t count = 1 + random() % (round % 3 == 0 ? 1500 : 70);
    const fenced memory{block_buffer_size<Policy>(count, size), random() % 4096};
    basic_block_resource<Policy> pool{memory.start, memory.bytes, size};
    BOOST_REQUIRE(pool.block_count() == count && pool.block_size() == size);
    const std::vector<void*> blocks = exhaust(pool, size, pool.block_alignment());
    BOOST_REQUIRE(blocks.size() == count && is_aligned(blocks[0], pool.block_alignment()));
    for (void* block : blocks) std::memset(block, 0xFF, size);
    free_all(pool, blocks, size);
    BOOST_REQUIRE(pool.dealloc_count() == count && pool.peak_blocks_used() == count);
    BOOST_REQUIRE(memory.is_intact() && exhaust(pool, size).size() == count);
  }
}

BOOST_AUTO_TEST_CASE_TEMPLATE(it_has_the_checks_of_the_bounded_pool, Policy, policies) {
  const fenced memory{block_buffer_size<Policy>(256, 24), 1};
  basic_block_resource<Policy> pool{memory.start, memory.bytes, 24};
  BOOST_TEST(pool.max_held_back() == (bounded_block_resource<256, 24, Policy>::max_held_back));
  char* block = bytes_of(pool.allocate(8, 8));
  BOOST_TEST(aborts_with("interior", [&] { pool.deallocate(block + 8, 8); }));
  BOOST_TEST(aborts_with("foreign", [&] { pool.deallocate(block - 24, 8); }));
  BOOST_TEST(aborts_with("double free", [&] { free_all(pool, {block, block}, 8); }));
  pool.deallocate(block, 8);
  BOOST_TEST(model(pool, {24, 3, 256}, 1).run(3000, [] { return true; }) == "");
}

BOOST_AUTO_TEST_CASE(blocks_apart_from_the_bookkeeping_are_never_touched) {
  constexpr std::size_t bytes = 1 << 20;
  void* device = mmap(nullptr, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const fenced bookkeeping{block_bookkeeping_size(256, 4096), 7};
  {
    block_resource pool{device, bytes, 4096, bookkeeping.start, bookkeeping.bytes};
    const std::vector<void*> blocks = exhaust(pool, 4096, 4096);
    BOOST_TEST((blocks.size() == 256 && blocks[0] == device));
    free_all(pool, blocks, 4096);
    BOOST_TEST(bookkeeping.is_intact());
  }
  munmap(device, bytes);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(any_list_of_classes_serves_each_size_from_the_right_one, Policy,
                              policies) {
  std::minstd_rand random{2};
  for (int round = 0; round < 40; ++round) {
    std::vector<size_class> classes(1 + random() % 20);
    std::size_t size = 0;
    for (size_class& each : classes) {
      each = {1 + random() % (random() % 4 == 0 ? 200 : 4),
              size += 1 + random() % (2U << random() % 11)};
    }
    const std::size_t kept = block_bookkeeping_size<Policy>(classes);
    const fenced memory{block_buffer_size<Policy>(classes), random() % 4096};
    std::optional<basic_block_classes_resource<Policy>> heap;
    if (round % 2 == 0) {
      heap.emplace(memory.start, memory.bytes, classes);
    } else {
      heap.emplace(memory.start, memory.bytes - kept, classes, memory.start + memory.bytes - kept,
                   kept);
    }
    BOOST_REQUIRE(heap->class_count() == classes.size());
    std::vector<void*> all;
    for (std::size_t index = 0; index < classes.size(); ++index) {
      const std::size_t smallest = index == 0 ? 0 : classes[index - 1].size + 1;
      const std::vector<void*> blocks =
          exhaust(*heap, round % 4 < 2 ? smallest : classes[index].size);
      BOOST_REQUIRE(blocks.size() == heap->block_count(index));
      BOOST_REQUIRE(heap->class_stats(index).blocks_in_use == classes[index].count);
      all.insert(all.end(), blocks.begin(), blocks.end());
    }
    free_all(*heap, all, 1);
    BOOST_REQUIRE(heap->stats().blocks_in_use == 0 && heap->try_allocate(size + 1) == nullptr);
    BOOST_REQUIRE(memory.is_intact());
  }
}

BOOST_AUTO_TEST_CASE(a_braced_list_may_spill) {
  static std::array<char, block_buffer_size({{2, 32}, {3, 64}})> buffer;
  block_classes_resource heap{buffer.data(), buffer.size(), {spill_upward{}, {{2, 32}, {3, 64}}}};
  BOOST_TEST(exhaust(heap, 20).size() == 5U);
  BOOST_TEST(heap.block_size(1) == 64U);
  BOOST_TEST(aborts_with("no size class", [&] { heap.block_size(2); }));
}

BOOST_AUTO_TEST_CASE(a_pool_sized_at_run_time_gives_advice_without_template_parameters) {
  const auto check = [](resource& pool, const std::string& in_use) {
    exhaust(pool, 24);
    BOOST_TEST(refuses(
        failure_reason::exhausted,
        "all 64 blocks of 24 bytes are " + in_use + ". Create the pool with room for more blocks.",
        pool, 24, 8));
    BOOST_TEST(refuses(failure_reason::too_large,
                       "the block size is 24. Create the pool with larger blocks.", pool, 25, 8));
    BOOST_TEST(refuses(failure_reason::over_aligned,
                       "blocks have 8. Make the block size a multiple of the alignment, which can "
                       "be at most 4096.",
                       pool, 24, 16));
  };
  std::vector<char> buffer(block_buffer_size(64, 24));
  block_resource plain{buffer.data(), buffer.size(), 24};
  check(plain, "in use");

  std::vector<char> cached_buffer(block_buffer_size<thread_cached<4, 8>>(64, 24));
  basic_block_resource<thread_cached<4, 8>> cached{cached_buffer.data(), cached_buffer.size(), 24};
  check(cached, "in use or in threads' caches");

  shared_segment segment = shared_segment::anonymous(shared_block_segment_size(64, 24));
  shared_block_resource shared{segment, 24, 64};
  check(shared, "in use");
}

BOOST_AUTO_TEST_CASE(classes_sized_at_run_time_give_advice_without_template_parameters) {
  const std::vector<size_class> classes{{2, 32}, {3, 64}};
  std::vector<char> buffer(block_buffer_size(classes));
  {
    block_classes_resource heap{buffer.data(), buffer.size(), classes};
    exhaust(heap, 32);
    BOOST_TEST(refuses(failure_reason::exhausted,
                       "the size class with 2 blocks of 32 bytes is full. Raise its count.", heap,
                       20));
    BOOST_TEST(refuses(failure_reason::too_large,
                       "the largest size class has 3 blocks of 64 bytes. Add a larger one.", heap,
                       65));
    BOOST_TEST(refuses(failure_reason::over_aligned,
                       "an alignment of 128. Add one whose size is a multiple of the alignment, "
                       "which can be at most 4096.",
                       heap, 8, 128));
  }
  block_classes_resource spilling{buffer.data(), buffer.size(), {spill_upward{}, classes}};
  exhaust(spilling, 32);
  BOOST_TEST(refuses(failure_reason::exhausted,
                     "2 blocks of 32 bytes is full, as are those above. Raise its count.", spilling,
                     20));
}

BOOST_AUTO_TEST_CASE(a_bad_argument_is_explained_and_nothing_is_written) {
  const fenced memory{4096, 0};
  unsigned char* const start = memory.start;
  const std::string needed = "needs at least " + std::to_string(block_buffer_size(1, 64));
  BOOST_TEST(
      rejects(needed, [&] { block_resource(start, block_buffer_size(1, 64) - 1, 64).lock(); }));
  BOOST_TEST(rejects("is null", [] { block_resource(nullptr, 4096, 64).lock(); }));
  BOOST_TEST(rejects("at least one byte", [&] { block_resource(start, 4096, 0).lock(); }));
  BOOST_TEST(rejects("address space", [&] { block_resource(start, 4096, SIZE_MAX).lock(); }));
  BOOST_TEST(
      rejects("for the blocks", [&] { block_resource(start, 10, 64, start + 99, 999).lock(); }));
  BOOST_TEST(rejects("for the bookkeeping",
                     [&] { block_resource(start, 999, 64, start + 999, 9).lock(); }));
  BOOST_TEST(rejects("overlap", [&] { block_resource(start, 999, 64, start + 900, 999).lock(); }));
  const auto with = [&](const std::vector<size_class>& classes) {
    return [=] { block_classes_resource(start, 4096, classes).lock(); };
  };
  BOOST_TEST(rejects("1 to 255", with({})));
  BOOST_TEST(rejects("increasing", with({{1, 64}, {1, 64}})));
  BOOST_TEST(rejects("at least one block", with({{1, 32}, {0, 64}})));
  BOOST_TEST(rejects("address space", with({{SIZE_MAX / 2, 32}, {SIZE_MAX, 64}})));
  BOOST_TEST(rejects("too small", with({{1, 32}, {64, 64}})));
  BOOST_TEST(is_filled(start, 4096, 0x5A));
}

BOOST_AUTO_TEST_SUITE_END()
