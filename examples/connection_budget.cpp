// Each connection has its own budget, so a greedy one fails alone.
#include <iostream>
#include <string>
#include <vector>

#include <hardcap/buddy.hpp>

class connection {
 public:
  // False if the message does not fit in what is left of the budget.
  bool receive(std::size_t bytes) {
    try {
      inbox_.emplace_back(bytes, '.');
      return true;
    } catch (const hardcap::allocation_failure&) {
      return false;
    }
  }

 private:
  hardcap::static_buddy_resource<16 * 1024, hardcap::single_threaded> budget_;
  std::pmr::vector<std::pmr::string> inbox_{&budget_};
};

int main() {
  connection greedy;
  connection polite;
  int accepted = 0;
  while (greedy.receive(1000)) ++accepted;
  std::cout << "The greedy connection was cut off after " << accepted << " messages.\n"
            << "The polite one is " << (polite.receive(1000) ? "served" : "starved") << ".\n";
}
