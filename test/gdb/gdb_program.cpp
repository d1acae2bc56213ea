// Puts every kind of resource into a known state, prints what its own stats() say, and aborts.
// Each line is an expression, a tab, and what gdb must then show.
#include <cstdio>
#include <thread>

#include <hardcap/c.h>
#include <hardcap/global_new.hpp>
#include <hardcap/shared.hpp>

using hardcap::blocks;
using hardcap::on_violation;

using classes = hardcap::size_class_resource<blocks<512, 64>, blocks<64, 4096>>;
HARDCAP_GLOBAL_NEW(heap, hardcap::selectable_resource<classes>);

std::array<char, 1 << 16> pool_buffer;
std::array<char, 1 << 16> buddy_buffer;

hardcap::bounded_block_resource<100, 48> pool;
hardcap::bounded_block_resource<100, 48, hardcap::single_threaded> local_pool;
hardcap::bounded_block_resource<4000, 48, hardcap::thread_cached<4>> cached_pool;
hardcap::block_resource in_buffer{pool_buffer.data(), pool_buffer.size(), 48};
hardcap::with_thread_caches<classes> cached_classes;
hardcap::static_general_resource<4 << 20> general;
hardcap::static_general_resource<4 << 20> cached_general;
hardcap::static_general_resource<1 << 16, hardcap::thread_safe> good_fit;
hardcap::static_buddy_resource<1 << 16, hardcap::thread_safe, 32> buddy;
hardcap::buddy_resource buddy_in_buffer{buddy_buffer.data(), buddy_buffer.size()};
hardcap::static_linear_resource<1 << 16> arena;
hardcap::static_buddy_resource<1 << 18> upstream;
hardcap::upstream_guard guard{&upstream};
hardcap::debug_resource debug{&upstream};
hardcap::c_resource through_c{hardcap::to_c_allocator(upstream)};
hardcap::system_resource uncapped;
hardcap::partitioned_resource<hardcap::static_buddy_resource<1 << 16>, classes> partitions;

hardcap::shared_block_resource* shared_pool;
hardcap::shared_buddy_resource* shared_buddy;
hardcap::shared_linear_resource* shared_arena;
hardcap::resource* as_resource = &cached_pool;
std::pmr::memory_resource* as_pmr = &pool;
std::pmr::memory_resource* foreign = std::pmr::null_memory_resource();

using small_pool = hardcap::bounded_block_resource<8, 16>;
small_pool one_word;
alignas(small_pool) std::array<std::array<char, sizeof(small_pool)>, 3> room;
small_pool* unbuilt = reinterpret_cast<small_pool*>(room[0].data());
small_pool* destroyed = new (room[1].data()) small_pool;
small_pool* damaged = new (room[2].data()) small_pool;
std::pmr::memory_resource* destroyed_as_pmr = destroyed;
hardcap::resource* null = nullptr;

namespace {

void expect(const char* expression, const hardcap::resource& subject, const char* lock,
            std::size_t block_size) {
  const hardcap::statistics is = subject.stats();
  std::printf("%s\t", expression);
  if (!subject.name().empty()) std::printf("\"%s\": ", subject.name().data());
  if (block_size != 0) {
    std::printf("%zu of %zu blocks of %zu bytes in use, peak %zu", is.blocks_in_use,
                is.capacity_bytes / block_size, block_size, is.peak_blocks_used);
  } else if (is.capacity_bytes != 0) {
    std::printf("%zu of %zu bytes in use, peak %zu", is.bytes_in_use, is.capacity_bytes,
                is.peak_bytes_used);
  } else {
    std::printf("%zu bytes in use, no cap, peak %zu", is.bytes_in_use, is.peak_bytes_used);
  }
  std::printf(", %u failures, %s", static_cast<unsigned>(is.failure_count), lock);
  if (is.violation_count != 0)
    std::printf(", %u violations", static_cast<unsigned>(is.violation_count));
  std::printf("\n");
}

// Of 70 blocks, every third stays live. So free ones lie in the bitmap, in caches and at hand.
void use(const char* expression, hardcap::resource& subject, std::size_t block_size = 0,
         hardcap::resource* twin = nullptr) {
  subject.set_name(expression);
  std::array<void*, 70> taken{};
  for (void*& each : taken) each = std::memcpy(subject.allocate(48), "live\x1b[2J", 8);
  for (std::size_t at = 0; at < taken.size(); ++at) {
    if (at % 3 != 0) subject.deallocate(taken[at], 48);
    if (at % 3 == 0) std::printf("live in %s\t%p\n", expression, taken[at]);
  }
  for (int times = 0; times < 2; ++times) static_cast<void>(subject.try_allocate(SIZE_MAX));
  subject.lock(on_violation::throw_error);
  for (int times = 0; times < 3; ++times) static_cast<void>(subject.try_allocate(8));
  if (twin != nullptr) twin->set_name(expression);
  expect(expression, twin != nullptr ? *twin : subject, "locked (throw_error)", block_size);
  if (twin != nullptr) twin->set_name("general");
}

}  // namespace

int main() {
  std::setvbuf(stdout, nullptr, _IOLBF, 0);
  // The segments are never unmapped, as the program does not return.
  std::array segments{hardcap::shared_segment::anonymous(1 << 16),
                      hardcap::shared_segment::anonymous(1 << 16),
                      hardcap::shared_segment::anonymous(1 << 16)};
  shared_pool = new hardcap::shared_block_resource{segments[0], 48};
  shared_buddy = new hardcap::shared_buddy_resource{segments[1]};
  shared_arena = new hardcap::shared_linear_resource{segments[2]};
  static_cast<void>(arena.allocate(60'000));
  arena.reset();

  use("pool", pool, 48);
  use("local_pool", local_pool, 48);
  use("in_buffer", in_buffer, 48);
  use("*shared_pool", *shared_pool, 48);
  use("cached_classes", cached_classes);
  use("general", general);
  // Its stats() would empty its cache. This heap has the same history, and keeps it.
  use("cached_general", cached_general, 0, &general);
  use("good_fit", good_fit);
  use("buddy", buddy);
  use("buddy_in_buffer", buddy_in_buffer);
  use("*shared_buddy", *shared_buddy);
  use("arena", arena);
  use("*shared_arena", *shared_arena);
  use("guard", guard);
  use("debug", debug);
  use("through_c", through_c);
  use("uncapped", uncapped);
  use("partitions", partitions);
  for (int times = 0; times < 3; ++times) static_cast<void>(one_word.allocate(8));
  one_word.deallocate(one_word.allocate(8), 8);
  expect("one_word", one_word, "not locked", 16);
  expect("upstream", upstream, "not locked", 0);
  expect("*as_pmr", pool, "locked (throw_error)", 48);

  destroyed->~small_pool();
  // This bitmap begins with the address of its word, in which only 8 blocks can be taken.
  const auto& words = hardcap::detail::access::heap(*damaged).only_pool().blocks();
  std::memset(*reinterpret_cast<char* const*>(&words), 0xFF, sizeof(std::size_t));

  cached_pool.deallocate(cached_pool.allocate(48), 48);
  // Its cache is the second, and is still full at the abort.
  std::thread{[] {
    use("cached_pool", cached_pool, 48);
    expect("*as_resource", cached_pool, "locked (throw_error)", 48);
    heap().set_name("a \"name\"");
    heap().lock(on_violation::abort);
    std::printf("the global heap\t%zu of %zu bytes in use\n", heap().stats().bytes_in_use,
                heap().stats().capacity_bytes);
    operator delete(operator new(24));
  }}.join();
}
