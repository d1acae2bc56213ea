#include "support/test.hpp"

namespace {

struct padding {
  virtual ~padding() = default;
  long filler = 0;
};
struct sensor {
  virtual ~sensor() = default;
};
struct alignas(64) camera : padding, sensor {
  explicit camera(int& counter) : destroyed{counter} {}
  ~camera() override { ++destroyed; }
  int& destroyed;
};

struct faulty {
  faulty() { throw std::runtime_error{"no device"}; }
};

// The debug heap aborts if a free has the wrong size or alignment.
debug_resource& checked() {
  static debug_resource heap{std::pmr::new_delete_resource()};
  return heap;
}

bounded_block_resource<2, 24> voices;
struct voice : allocated_from<voices> {
  std::array<long, 3> state{};
};

struct event : allocated_from<checked> {
  virtual ~event() = default;
};
struct alignas(128) wide_event : event {};
struct faulty_event : event, faulty {};

}  // namespace

BOOST_AUTO_TEST_SUITE(typed)

BOOST_AUTO_TEST_CASE(a_unique_object_goes_back_whole_through_a_base_pointer) {
  int destroyed = 0;
  resource_ptr<const sensor> held = allocate_unique<camera>(checked(), destroyed);
  BOOST_TEST((checked().stats().bytes_in_use == sizeof(camera) &&
              held.get_deleter().resource() == &checked()));
  held.reset();
  BOOST_TEST((destroyed == 1 && checked().stats().blocks_in_use == 0));
}

BOOST_AUTO_TEST_CASE(a_throwing_constructor_loses_no_block) {
  BOOST_CHECK_THROW(allocate_unique<faulty>(&checked()).reset(), std::runtime_error);
  BOOST_CHECK_THROW(delete new faulty_event, std::runtime_error);
  BOOST_TEST(checked().stats().blocks_in_use == 0U);
}

BOOST_AUTO_TEST_CASE(a_pmr_member_gets_the_same_resource) {
  static_buddy_resource<4096> heap;
  const auto text = allocate_unique<const std::pmr::string>(heap, 100U, 'x');
  BOOST_TEST((heap.owns(text.get()) && heap.owns(text->data())));
}

BOOST_AUTO_TEST_CASE(a_class_lives_in_a_pool_of_exactly_its_size) {
  const auto first = std::make_unique<voice>();
  const auto second = std::make_unique<voice>();
  BOOST_TEST(voices.owns(first.get()));
  BOOST_TEST(refuses(failure_reason::exhausted, "all 2 blocks", [] {
    auto* volatile third = new voice;
    delete third;
  }));
}

BOOST_AUTO_TEST_CASE(derived_aligned_and_array_forms_follow) {
  std::unique_ptr<event> one = std::make_unique<wide_event>();
  auto* many = new event[3];
  auto* many_wide = new wide_event[2];
  BOOST_TEST((checked().stats().blocks_in_use == 3 && is_aligned(one.get(), 128) &&
              is_aligned(many_wide, 128)));
  one.reset();
  delete[] many;
  delete[] many_wide;
  BOOST_TEST(checked().stats().blocks_in_use == 0U);
}

BOOST_AUTO_TEST_SUITE_END()
