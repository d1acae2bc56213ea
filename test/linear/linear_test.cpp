#include <list>

#include "support/test.hpp"

namespace {

struct linear_buffer {
  alignas(4096) std::array<unsigned char, 4096> bytes{};
};

struct tag;
using arena_type = linear_allocator<tag, std::uint16_t>;

struct point {
  int x;
  int y;
};
struct thrower {
  explicit thrower(int /*unused*/) { throw std::runtime_error{"no"}; }
};

static_assert(std::is_trivially_copyable_v<arena_type::handle<point>>);
static_assert(sizeof(arena_type::handle<point>) == 2);
static_assert(noexcept(std::declval<arena_type&>().alloc(1, 1)));
static_assert(noexcept(std::declval<arena_type&>().make_handle<point>(1, 2)));
static_assert(!noexcept(std::declval<arena_type&>().make_handle<thrower>(1)));

}  // namespace

BOOST_FIXTURE_TEST_SUITE(linear, linear_buffer)

BOOST_AUTO_TEST_CASE(a_failure_consumes_nothing) {
  arena_type arena{bytes.data() + 1, 100};
  BOOST_TEST(arena.alloc(0, 1) == nullptr);
  BOOST_TEST(arena.alloc(3, 0) == &bytes[1]);
  BOOST_TEST(arena.alloc(8, 8) == &bytes[8]);
  BOOST_TEST(arena.alloc(86, 1) == nullptr);
  BOOST_TEST(arena.alloc(SIZE_MAX, 1) == nullptr);
  BOOST_TEST(arena.alloc(1, SIZE_MAX) == nullptr);
  BOOST_TEST(arena.allocate<int>(0) == nullptr);
  BOOST_TEST(arena.allocate<int>(SIZE_MAX / 4 + 2) == nullptr);
  BOOST_TEST(arena.used() == 15U);
  BOOST_TEST(arena.alloc(85, 1) == &bytes[16]);
  BOOST_TEST(arena.used() == arena.capacity());
  BOOST_TEST((arena.owns(&bytes[100]) && !arena.owns(&bytes[101]) && !arena.owns(bytes.data())));
}

BOOST_AUTO_TEST_CASE(any_alignment_holds_for_the_address) {
  arena_type arena{bytes.data() + 1, 4000};
  for (std::size_t alignment = 1; alignment < 60; ++alignment) {
    const std::size_t before = arena.used();
    void* block = arena.alloc(1, alignment);
    BOOST_TEST((block != nullptr && is_aligned(block, alignment)));
    BOOST_TEST(arena.used() - before <= alignment);
  }
  arena.lock(on_violation::throw_error);
  BOOST_TEST(arena.alloc(1, 3) == nullptr);
}

BOOST_AUTO_TEST_CASE(the_pmr_face_keeps_pmr_rules) {
  linear_resource arena{bytes.data() + 16, 64};
  BOOST_TEST(arena.allocate(0, 1) != arena.allocate(0, 1));
  BOOST_TEST(refuses(failure_reason::too_large, "holds 64 bytes", arena, 65));
  BOOST_TEST(refuses(failure_reason::over_aligned, "alignment of 128", arena, 1, 128));
  BOOST_TEST(refuses(failure_reason::exhausted, "2 of the arena's 64", arena, 64));
  void* last = arena.allocate(8);
  BOOST_TEST(arena.try_reallocate(last, 8, 48, 16, {false}) == last);
  arena.deallocate(last, 48);
  BOOST_TEST(arena.used() == 64U);
  BOOST_TEST(aborts_with("foreign", [&] { arena.deallocate(bytes.data(), 1); }));
  arena.reset();
  BOOST_TEST(aborts_with("not a live block",
                         [&] { static_cast<void>(arena.try_reallocate(last, 8, 9)); }));
}

BOOST_AUTO_TEST_CASE(the_peak_and_the_wipe_span_resets) {
  {
    arena_type arena{bytes.data(), bytes.size()};
    std::memset(arena.alloc(1000), 7, 1000);
    arena.reset();
    BOOST_TEST(arena.alloc(10) == bytes.data());
    BOOST_TEST((arena.used() == 10 && arena.peak() == 1000));
    BOOST_TEST((arena.stats().dealloc_count == 1 && arena.stats().blocks_in_use == 1));
    arena.secure_reset();
    BOOST_TEST(arena.used() == 0U);
  }
  BOOST_TEST(is_filled(bytes.data(), bytes.size(), 0));
}

BOOST_AUTO_TEST_CASE(the_count_carries_out_of_the_cursor_word) {
  linear_resource arena{bytes.data(), bytes.size()};
  for (int frame = 0; frame < 300; ++frame) {
    for (int call = 0; call < 4096; ++call) static_cast<void>(arena.allocate(1, 1));
    arena.reset();
  }
  BOOST_TEST(arena.stats().alloc_count == 300U * 4096U);
  BOOST_TEST(arena.stats().peak_blocks_used == 4096U);
}

BOOST_AUTO_TEST_CASE(arenas_share_a_segment_and_its_handles) {
  arena_type low{bytes.data(), bytes.data(), 64};
  arena_type high{bytes.data(), bytes.data() + 64, 12};
  BOOST_TEST(segment_base<tag>::get() == bytes.data());
  const auto first = low.make_handle<point>(1, 2);
  const auto second = high.make_handle<point>(3, 4);
  BOOST_TEST((first && first.get() == static_cast<void*>(bytes.data()) && first != second));
  BOOST_TEST(first->y + (*second).x == 5);
  BOOST_TEST((high.make_handle<point>(5, 6) == nullptr));
  const arena_type::handle<const int> numbers = low.allocate_handle<int>(4);
  BOOST_TEST(&numbers[3] == static_cast<void*>(&bytes[20]));
  BOOST_TEST(low.alloc_handle(1, 1).get() == &bytes[24]);
  BOOST_CHECK_THROW(static_cast<void>(low.make_handle<thrower>(1)), std::runtime_error);
  BOOST_TEST(low.used() == 26U);

  arena_type::handle<point> zeroed = first;
  std::memset(static_cast<void*>(&zeroed), 0, sizeof zeroed);
  BOOST_TEST((!zeroed && zeroed.get() == nullptr));
  static point outside{};
  BOOST_TEST(aborts_with("outside the segment",
                         [] { static_cast<void>(arena_type::handle<point>{&outside}); }));
}

BOOST_AUTO_TEST_CASE(an_arena_beyond_the_handles_reach_is_refused) {
  using narrow = linear_allocator<struct narrow_tag, std::uint8_t>;
  BOOST_CHECK_THROW(narrow(bytes.data(), 256), std::invalid_argument);
  BOOST_CHECK_THROW(narrow(bytes.data(), &bytes[200], 56), std::invalid_argument);
  BOOST_CHECK_THROW(narrow(&bytes[1], bytes.data(), 8), std::invalid_argument);
  BOOST_CHECK_THROW(linear_resource(nullptr, 8), std::invalid_argument);
  BOOST_CHECK_THROW(linear_resource(bytes.data(), SIZE_MAX), std::invalid_argument);
  BOOST_TEST(segment_base<narrow_tag>::get() == nullptr);
  narrow arena{bytes.data(), &bytes[254], 1};
  BOOST_TEST(arena.allocate_handle<unsigned char>().get() == &bytes[254]);
}

BOOST_AUTO_TEST_CASE(the_stl_allocator_propagates_and_compares_by_arena) {
  arena_type first{bytes.data(), bytes.data(), 1024};
  linear_resource second{&bytes[1024], 1024};
  using numbers = std::vector<int, arena_type::stl_allocator<int>>;
  numbers left{{1, 2, 3}, first};
  numbers right{{4}, second};
  BOOST_TEST((left.get_allocator() != right.get_allocator()));
  left.swap(right);
  BOOST_TEST((right.get_allocator() == stl_allocator<char>{first}));
  left = right;
  BOOST_TEST(first.owns(left.data()));
  left = numbers{{5}, second};
  BOOST_TEST(second.owns(left.data()));
  BOOST_CHECK_THROW(left.resize(1000), std::bad_alloc);
}

BOOST_AUTO_TEST_SUITE_END()
