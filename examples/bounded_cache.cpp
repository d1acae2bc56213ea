// A cache with a memory limit: when the heap refuses, the oldest entry goes.
#include <iostream>
#include <list>
#include <string>

#include <hardcap/buddy.hpp>

int main() {
  static hardcap::static_buddy_resource<64 * 1024> heap;
  std::pmr::list<std::pmr::string> entries{&heap};
  for (std::size_t page = 0; page < 1000;) {
    try {
      entries.emplace_back(100 + page * 37 % 3000, 'x');
      ++page;
    } catch (const hardcap::allocation_failure& failure) {
      if (entries.empty()) {
        std::cerr << failure.what() << "\n";
        return 1;
      }
      entries.pop_front();
    }
  }
  std::cout << entries.size() << " entries cached.\n" << heap.free_blocks();
}
