// What the kernel sees.
#include <sys/mman.h>
#include <sys/resource.h>

#include <filesystem>

#include "support/system_calls.hpp"
#include "support/test.hpp"

namespace {

bounded_block_resource<1 << 20, 64> large_pool;

std::size_t resident_pages(const void* start, std::size_t bytes) {
  const auto page = static_cast<std::size_t>(getpagesize());
  char* first = const_cast<char*>(static_cast<const char*>(start));
  first += detail::padding_for(detail::address_of(start), page);
  std::vector<unsigned char> pages(bytes / page - 1);
  child_requires(mincore(first, pages.size() * page, pages.data()) == 0);
  return static_cast<std::size_t>(std::count(pages.begin(), pages.end(), 1));
}

long page_faults() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt + usage.ru_majflt;
}

// Fills the heap with a chain of blocks, then frees them.
[[gnu::noinline]] void use_every_block(resource& heap) {
  void* chain = nullptr;
  while (void* block = heap.try_allocate(64)) chain = new (block) void* {chain};
  while (chain != nullptr) heap.deallocate(std::exchange(chain, *static_cast<void**>(chain)), 64);
}

template <class Resource>
outcome use_after_prefault() {
  return in_child([] {
    // A twin runs first, to bring in the code's pages.
    const auto twin = std::make_unique<Resource>();
    use_every_block(*twin);
    const auto heap = std::make_unique<Resource>();
    void* kept = std::memset(heap->allocate(64), 9, 64);
    heap->prefault();
    child_requires(allow_only_getrusage_and_exit());
    page_faults();
    const long before = page_faults();
    use_every_block(*heap);
    _exit(page_faults() == before && is_filled(kept, 64, 9) ? 0 : 1);
  });
}

}  // namespace

BOOST_AUTO_TEST_SUITE(pages)

BOOST_AUTO_TEST_CASE(a_static_pool_is_neither_in_the_file_nor_touched) {
  BOOST_TEST(std::filesystem::file_size("/proc/self/exe") < sizeof large_pool / 2);
  // The margins leave room for the bitmap and for transparent huge pages.
  constexpr std::size_t margin = 4 << 20;
  BOOST_TEST(resident_pages(reinterpret_cast<char*>(&large_pool) + margin,
                            sizeof large_pool - 2 * margin) == 0U);
}

BOOST_AUTO_TEST_CASE(after_prefault_there_is_no_fault_and_no_system_call) {
  BOOST_TEST(ends_with_status(use_after_prefault<bounded_block_resource<1 << 18, 64>>(), 0));
  BOOST_TEST(ends_with_status(
      use_after_prefault<basic_size_class_resource<thread_cached<>, blocks<1 << 18, 64>>>(), 0));
  BOOST_TEST(ends_with_status(use_after_prefault<static_buddy_resource<1 << 24>>(), 0));
  BOOST_TEST(ends_with_status(use_after_prefault<static_linear_resource<1 << 24>>(), 0));
}

// The object lies on pages of its own, apart from the memory that it manages.
template <class Resource>
void check_control_block_is_covered() {
  const auto page = static_cast<std::size_t>(getpagesize());
  const auto is_pinned = [page](void* start) { return madvise(start, page, MADV_COLD) != 0; };
  static std::array<char, 1 << 14> buffer;
  void* place = mmap(nullptr, page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  auto* heap = new (place) Resource{buffer.data(), buffer.size()};
  // After the fork, the first write to any page faults.
  BOOST_TEST(ends_with_status(in_child([&] {
                                use_every_block(*new Resource{new char[1024], 1024});
                                heap->prefault();
                                const long before = page_faults();
                                use_every_block(*heap);
                                child_requires(page_faults() == before);
                                child_requires(!is_pinned(place) && !heap->mlock());
                                child_requires(is_pinned(place));
                              }),
                              0));
}

BOOST_AUTO_TEST_CASE(prefault_and_mlock_cover_the_control_block) {
  check_control_block_is_covered<buddy_resource>();
  check_control_block_is_covered<linear_resource>();
}

BOOST_AUTO_TEST_CASE(prefault_covers_blocks_that_lie_apart) {
  constexpr std::size_t bytes = 1 << 20;
  void* blocks = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  std::vector<char> bookkeeping(block_bookkeeping_size(bytes / 64, 64));
  block_resource pool{blocks, bytes, 64, bookkeeping.data(), bookkeeping.size()};
  BOOST_TEST(resident_pages(blocks, bytes) == 0U);
  pool.prefault();
  BOOST_TEST(resident_pages(blocks, bytes) == bytes / static_cast<std::size_t>(getpagesize()) - 1);
}

BOOST_AUTO_TEST_CASE(mlock_pins_or_returns_its_error) {
  BOOST_TEST(
      ends_with_status(in_child([] {
                         static bounded_block_resource<512, 64> pool;
                         child_requires(!pool.mlock() && resident_pages(&pool, sizeof pool) != 0);
                         const rlimit nothing{0, 0};
                         setrlimit(RLIMIT_MEMLOCK, &nothing);
                         // The limit does not bind root.
                         child_requires(getuid() != 0 || setuid(65534) == 0);
                         child_requires(large_pool.mlock() == std::errc::operation_not_permitted);
                       }),
                       0));
}

BOOST_AUTO_TEST_SUITE_END()
