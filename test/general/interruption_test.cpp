// The child of a fork finds the heap as some other thread left it, at any instruction.
#include <sys/mman.h>

#include "shared/stepping.hpp"

namespace {

constexpr std::size_t heap_bytes = 1 << 16;

// All of it is shared with a child, which is stepped and killed. It takes no lock.
struct stage {
  [[noreturn]] static void fail(void* /*heap*/, detail::misuse /*kind*/,
                                const void* /*pointer*/) noexcept {
    std::abort();
  }

  stage() {
    for (void*& block : large) block = std::memset(allocate(0, 1000), 7, 1000);
    heap.deallocate_span(large[1]);
    heap.deallocate_span(large[3]);
    small = allocate(layout.class_for(100), 100);
  }

  void* allocate(std::size_t size_class, std::size_t bytes, std::size_t alignment = 16) {
    return heap.allocate(size_class, {}, {bytes, alignment});
  }

  static constexpr detail::cap_tier tier = detail::tier_of(heap_bytes);

  // The lists of spans, those of pages, the table and the arena.
  alignas(64) std::array<unsigned char, heap_bytes> memory{};
  detail::span_arena arena{&memory[4096], heap_bytes - 4096, {&fail, nullptr}};
  detail::page_layout layout{&memory[3584], arena, tier};
  detail::central_heap heap{memory.data(), &memory[3072], arena, tier, layout};
  std::array<void*, 5> large{};
  void* small = nullptr;
};

std::size_t cut_short_at_each_store(const std::function<void(stage&)>& update) {
  void* place =
      mmap(nullptr, sizeof(stage), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  const auto image = [&] { return std::string{bytes_of(place), sizeof(stage)}; };
  stage& shared = *new (place) stage;
  std::size_t states = 0;
  std::string last = image();
  step_through(
      [&] { update(shared); },
      [&] {
        if (std::exchange(last, image()) == image()) return true;
        ++states;
        shared.heap.rebuild();
        BOOST_REQUIRE(shared.heap.is_sound());
        while (void* block = shared.allocate(0, 500)) std::memset(block, 1, 500);
        BOOST_REQUIRE(is_filled(shared.large[0], 1000, 7) && is_filled(shared.large[4], 1000, 7));
        last.copy(bytes_of(place), last.size());
        return true;
      });
  munmap(place, sizeof(stage));
  return states;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(general_interrupted)

BOOST_AUTO_TEST_CASE(every_half_made_update_can_be_repaired, *with_ptrace()) {
  const std::vector<std::function<void(stage&)>> updates{
      [](stage& at) { at.allocate(0, 300, 256); },
      [](stage& at) { at.heap.deallocate_span(at.large[2]); },
      [](stage& at) { at.heap.resize_span(at.large[2], 1500); },
      [](stage& at) { at.heap.resize_span(at.large[2], 100); },
      [](stage& at) { at.allocate(at.layout.class_for(64), 64); },
      [](stage& at) { at.allocate(0, 5000); },
      [](stage& at) {
        detail::heap_mutex<single_threaded> unlocked;
        detail::resize_request wanted{{2500, 16}, at.large[2], 0};
        at.heap.slide(unlocked, wanted, 0);
      },
      [](stage& at) { at.heap.give_back_small(at.layout.class_for(100), at.small); }};
  for (const auto& update : updates) BOOST_TEST(cut_short_at_each_store(update) > 8U);
}

BOOST_AUTO_TEST_CASE(a_repair_lets_empty_pages_serve_any_size) {
  const auto at = std::make_unique<stage>();
  const std::size_t free_before = at->heap.spans().free_bytes();
  const std::size_t size_class = at->layout.class_for(32);
  void* block = at->allocate(size_class, 32);
  // As if the update had been cut short just before it released the page.
  auto* const bits = reinterpret_cast<std::size_t*>(at->layout.page_of(block) +
                                                    detail::page_layout::page_header_bytes);
  *bits |= 1U;
  at->heap.rebuild();
  at->heap.release_empty_pages();
  BOOST_TEST((at->heap.is_sound() && at->heap.spans().free_bytes() == free_before));
}

BOOST_AUTO_TEST_SUITE_END()
