// Standard containers on a pool whose block size comes from their nodes.
#include <iostream>
#include <map>

#include <hardcap/block.hpp>

int main() {
  hardcap::bounded_block_resource<100, hardcap::map_node_size<int, double>> pool;
  std::pmr::map<int, double> readings{&pool};
  try {
    for (int sensor = 0;; ++sensor) readings[sensor] = 20.5;
  } catch (const hardcap::allocation_failure& failure) {
    std::cout << readings.size() << " readings fit.\n" << failure.what() << "\n";
  }
}
