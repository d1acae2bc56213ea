#include "shared/library.hpp"
#include "support/scratch.hpp"
#include "support/test.hpp"

namespace {

using both_heaps = std::tuple<shared_buddy_resource, shared_linear_resource>;

constexpr size_class messages{64, 256};

// Converts to any type, as the values of some configuration libraries do.
struct convertible {
  template <class T>
  operator T() const {  // NOLINT(google-explicit-constructor)
    return T(256U);
  }
};

}  // namespace

BOOST_AUTO_TEST_SUITE(shared_heaps)

BOOST_AUTO_TEST_CASE_TEMPLATE(blocks_counters_and_the_lock_are_shared, Heap, both_heaps) {
  shared_segment segment = shared_segment::anonymous(1 << 16);
  Heap heap{segment};
  void* ours = heap.allocate(100);
  BOOST_TEST(wait_for(start_child([&] {
               Heap joined{segment};
               joined.deallocate(ours, 100);
               segment.set_root(std::memset(joined.allocate(300), 5, 300));
               joined.lock(on_violation::throw_error);
             })) == 0);
  BOOST_TEST((heap.owns(segment.root<char>()) && is_filled(segment.root<char>(), 300, 5)));
  BOOST_TEST(heap.stats().alloc_count == 2U);
  BOOST_TEST(refuses(failure_reason::locked, "", heap, 1));
  heap.deallocate(segment.root<char>(), 300);
  segment.set_root(nullptr);
  BOOST_TEST(segment.root<char>() == nullptr);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(growth_is_explicit_and_moves_nothing, Heap, both_heaps) {
  shared_segment segment = shared_segment::anonymous(1 << 16, 1 << 20);
  Heap heap{segment};
  std::vector<void*> blocks;
  // Some steps are smaller than a block, and some smaller than the tags that have to move.
  for (const std::size_t size : {65537U, 65700U, 70'000U, 200'000U, 1U << 20U}) {
    for (void* block : exhaust(heap, 64)) blocks.push_back(std::memset(block, 9, 64));
    const std::size_t before = heap.stats().capacity_bytes;
    BOOST_TEST(wait_for(start_child([&] { segment.grow(size); })) == 0);
    BOOST_TEST(segment.size() == size);
    BOOST_TEST(heap.stats().capacity_bytes >= before);
    BOOST_TEST(heap.stats().blocks_in_use == blocks.size());
  }
  BOOST_TEST(heap.try_allocate(1 << 18) != nullptr);
  BOOST_TEST(
      std::all_of(blocks.begin(), blocks.end(), [](void* each) { return is_filled(each, 64, 9); }));
  free_all(heap, blocks, 64);
  segment.grow(5000);
  BOOST_TEST(segment.size() == 1U << 20U);
  BOOST_CHECK_THROW(segment.grow((1 << 20) + 1), std::system_error);
}

BOOST_AUTO_TEST_CASE_TEMPLATE(another_program_reads_and_extends_containers, Heap, both_heaps) {
  const scratch files;
  shared_segment segment = shared_segment::create_file(files.path("library"), 1 << 20);
  Heap heap{segment};
  auto* books = new (heap.allocate(sizeof(library))) library{heap};
  for (int number = 0; number < 50; ++number) books->add(number);
  segment.set_root(books);
  BOOST_TEST(ends_with_status(run({PEER_PROGRAM, files.path("library")}), 0));
  BOOST_TEST(books->holds(200));
  BOOST_TEST(refuses(failure_reason::too_large, "", [&] { books->numbers.resize(1 << 20); }));
  books->~library();
  if constexpr (std::is_same_v<Heap, shared_buddy_resource>) {
    BOOST_TEST((heap.stats().blocks_in_use == 1 && heap.check_integrity()));
  }
}

BOOST_AUTO_TEST_CASE(a_list_takes_its_nodes_from_a_pool) {
  shared_segment segment = shared_segment::anonymous(8192);
  shared_block_resource pool{segment, size_class{3, 32}};
  boost::container::list<int, shared_allocator<int>> queue(3, 7, pool);
  BOOST_TEST(refuses(failure_reason::exhausted, "all 3 blocks", [&] { queue.push_back(8); }));
  queue.pop_back();
  BOOST_TEST(pool.blocks_in_use() == 2U);
}

BOOST_AUTO_TEST_CASE(one_size_class_sizes_the_segment_and_the_pool) {
  const std::size_t bytes = shared_block_segment_size(messages);
  shared_segment segment = shared_segment::anonymous(bytes);
  shared_block_resource pool{segment, messages};
  BOOST_TEST((pool.block_count() == 64 && pool.block_size() == 256));
  BOOST_TEST(exhaust(pool, 256).size() == 64U);

  shared_segment too_small = shared_segment::anonymous(bytes - 1);
  BOOST_CHECK_THROW(shared_block_resource(too_small, messages), std::invalid_argument);
}

BOOST_AUTO_TEST_CASE(a_joiner_names_the_same_size_class_or_a_count_of_zero) {
  shared_segment segment = shared_segment::anonymous(1 << 20);
  const shared_block_resource creator{segment, messages};
  BOOST_TEST(shared_block_resource(segment, messages).block_count() == 64U);
  BOOST_TEST(shared_block_resource(segment, {0, 256}).block_count() == 64U);
  for (const size_class other : {size_class{256, 64}, size_class{63, 256}, size_class{0, 64}}) {
    BOOST_CHECK_EXCEPTION(shared_block_resource(segment, other), std::system_error,
                          [](auto& error) { return error.code() == segment_error::other_heap; });
  }
}

BOOST_AUTO_TEST_CASE(a_count_of_zero_fills_a_new_segment_but_cannot_size_one) {
  shared_segment segment = shared_segment::anonymous(shared_block_segment_size(messages));
  BOOST_TEST(shared_block_resource(segment, {0, 256}).block_count() == 64U);
  BOOST_TEST(shared_block_segment_size({0, 256}) == 0U);
}

#if defined(__clang__)
#pragma clang diagnostic ignored "-Wbraced-scalar-init"
#endif

BOOST_AUTO_TEST_CASE(separate_numbers_keep_their_meaning_beside_the_size_class_forms) {
  BOOST_TEST(shared_block_segment_size(64, 256) == shared_block_segment_size(messages));
  shared_segment segment = shared_segment::anonymous(shared_block_segment_size(messages));
  // Each of these arguments could also make a size_class, but is a block size.
  BOOST_CHECK_THROW(shared_block_resource(segment, {}), std::invalid_argument);
  BOOST_TEST(shared_block_resource(segment, convertible{}).block_size() == 256U);
  BOOST_TEST(shared_block_resource(segment, {messages.size}).block_size() == 256U);
  BOOST_TEST(shared_block_resource(segment, 256, 64).block_count() == 64U);
}

BOOST_AUTO_TEST_CASE(the_root_takes_a_handle) {
  shared_segment segment = shared_segment::anonymous(8192);
  shared_linear_resource arena{segment};
  segment_base<library>::set(segment.base());
  const segment_offset_ptr<int, library> handle{new (arena.allocate(4)) int{7}};
  segment.set_root(handle);
  BOOST_TEST(*segment.root<int>() == 7);
}

BOOST_AUTO_TEST_SUITE_END()
