// Scratch memory for each frame, all given back at once.
#include <iostream>
#include <vector>

#include <hardcap/linear.hpp>

int main() {
  static hardcap::static_linear_resource<64 * 1024, hardcap::single_threaded> frame;
  for (std::size_t number = 1; number <= 60; ++number) {
    {
      const std::pmr::vector<float> vertices(number * 100, &frame);
      const std::pmr::vector<int> visible(number * 10, &frame);
    }
    frame.reset();
  }
  std::cout << "The busiest frame used " << frame.peak() << " of " << frame.capacity()
            << " bytes.\n";
}
