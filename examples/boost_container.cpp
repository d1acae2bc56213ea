// Boost.Container and the standard containers on one pool.
#include <iostream>
#include <list>

#include <boost/container/pmr/list.hpp>

#include <hardcap/block.hpp>
#include <hardcap/boost.hpp>

int main() {
  hardcap::bounded_block_resource<16, 64> pool;
  hardcap::boost_resource bridge{&pool};
  const boost::container::pmr::list<int> from_boost{{1, 2, 3}, &bridge};
  const std::pmr::list<int> from_standard{{4, 5}, &pool};
  std::cout << pool.blocks_in_use() << " blocks in use\n";
}
