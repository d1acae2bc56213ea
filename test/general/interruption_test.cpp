// The child of a fork finds the heap as some other thread left it, at any instruction.
#include <sys/mman.h>

#include "shared/stepping.hpp"

namespace {

constexpr std::size_t heap_bytes = 1 << 16;

// All of it is shared with a child, which is stepped and killed. It takes no lock.
struct stage {
  [[noreturn]] static const char* fail(void* /*heap*/) noexcept { std::abort(); }

  stage() {
    for (void*& block : large) block = std::memset(heap.allocate(0, 1000, 16), 7, 1000);
    heap.deallocate_span(large[1]);
    heap.deallocate_span(large[3]);
    small = heap.allocate(layout.kind_for(100), 100, 16);
  }

  alignas(16) std::array<unsigned char, heap_bytes> memory{};
  detail::page_layout layout{&memory[detail::central_heap::table_offset(heap_bytes)], memory.data(),
                             heap_bytes};
  detail::central_heap heap{memory.data(), heap_bytes, layout, {&fail, nullptr}};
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
        while (void* block = shared.heap.allocate(0, 500, 16)) std::memset(block, 1, 500);
        BOOST_REQUIRE(is_filled(shared.large[0], 1000, 7) && is_filled(shared.large[4], 1000, 7));
        last.copy(bytes_of(place), last.size());
        return true;
      });
  munmap(place, sizeof(stage));
  return states;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(general_interrupted)

BOOST_AUTO_TEST_CASE(every_half_made_update_can_be_repaired) {
  const std::vector<std::function<void(stage&)>> updates{
      [](stage& at) { at.heap.allocate(0, 300, 256); },
      [](stage& at) { at.heap.deallocate_span(at.large[2]); },
      [](stage& at) { at.heap.resize_span(at.large[2], 1500); },
      [](stage& at) { at.heap.resize_span(at.large[2], 100); },
      [](stage& at) { at.heap.allocate(at.layout.kind_for(64), 64, 16); },
      [](stage& at) { at.heap.give_back_small(at.layout.kind_for(100), &at.small, 1); }};
  for (const auto& update : updates) BOOST_TEST(cut_short_at_each_store(update) > 8U);
}

BOOST_AUTO_TEST_SUITE_END()
