// A standard pool that may recycle after start-up, but not grow.
#include <iostream>
#include <list>

#include <hardcap/guard.hpp>

int main() {
  hardcap::upstream_guard guard{std::pmr::new_delete_resource()};
  std::pmr::unsynchronized_pool_resource recycler{&guard};
  std::pmr::list<int> queue(100, &recycler);
  guard.lock(hardcap::on_violation::throw_error);

  queue.clear();
  queue.resize(100);
  std::cout << "Recycled " << queue.size() << " nodes.\n";
  try {
    queue.resize(100'000);
  } catch (const hardcap::allocation_failure& failure) {
    std::cout << failure.what() << "\n";
  }
}
