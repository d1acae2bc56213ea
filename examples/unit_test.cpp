// Boost.Test cases which assert that a filter does not allocate once it is built.
#define BOOST_TEST_MODULE unit_test
#include <numeric>
#include <vector>

#include <boost/test/unit_test.hpp>

#include <hardcap/global_new.hpp>
#include <hardcap/testing.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource);

namespace {

class moving_average {
 public:
  explicit moving_average(std::size_t length) : window_(length) {}

  double process(double sample) {
    window_[next_++ % window_.size()] = sample;
    return std::accumulate(window_.begin(), window_.end(), 0.0) /
           static_cast<double>(window_.size());
  }

  void resize(std::size_t length) { window_.resize(length); }

 private:
  std::vector<double> window_;
  std::size_t next_ = 0;
};

}  // namespace

BOOST_AUTO_TEST_CASE(processing_does_not_allocate) {
  moving_average filter{4};
  double result = 0;
  BOOST_TEST(hardcap::allocates_nothing([&] { result = filter.process(8); }));
  BOOST_TEST(result == 2);
}

BOOST_AUTO_TEST_CASE(a_stray_would_be_seen) {
  moving_average filter{4};
  BOOST_TEST(hardcap::allocates_nothing([&] { filter.resize(100); }).count() == 1U);
}
