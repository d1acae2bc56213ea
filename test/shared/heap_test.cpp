#include "shared/library.hpp"
#include "support/scratch.hpp"
#include "support/test.hpp"

namespace {
using both_heaps = std::tuple<shared_buddy_resource, shared_linear_resource>;
}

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
  shared_block_resource pool{segment, 32, 3};
  boost::container::list<int, shared_allocator<int>> queue(3, 7, pool);
  BOOST_TEST(refuses(failure_reason::exhausted, "all 3 blocks", [&] { queue.push_back(8); }));
  queue.pop_back();
  BOOST_TEST(pool.blocks_in_use() == 2U);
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
