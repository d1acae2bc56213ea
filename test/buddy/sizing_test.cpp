// The capacity at which allocation cannot fail. Sizes here are in units of 16 bytes.
#include <map>
#include <set>

#include "support/test.hpp"

namespace {

constexpr std::size_t bound(std::size_t live, unsigned top) {
  return detail::capacity_for_blocks(live * 16, 4, 4 + top) / 16;
}

// Robson's formula gives 21 units here, and a request can fail in fewer than 24.
static_assert(bound(12, 2) == 24);
static_assert(buddy_capacity_for(1000, 100, 100) == 1280);
static_assert(buddy_capacity_for(SIZE_MAX, 1, 4096) == SIZE_MAX);
static_assert(buddy_capacity_for(SIZE_MAX, 1, SIZE_MAX) == SIZE_MAX);

// Tries every sequence of calls, and every free block that the policy could pick. A tree is written
// "f" if free, "u" if used, or "s" and its two halves; halves are sorted, as their order is moot.
class search {
 public:
  search(std::size_t live, unsigned top) : live_{live}, top_{top} {}

  bool can_fail(std::size_t trees) {
    std::set<forest> seen{forest(trees, "f")};
    std::vector<forest> pending{*seen.begin()};
    while (!pending.empty()) {
      const forest heap = pending.back();
      pending.pop_back();
      std::size_t used = 0;
      std::set<unsigned> free_orders;
      visit(heap, [&](char leaf, unsigned order, auto&& /*replace*/) {
        if (leaf == 'u') used += std::size_t{1} << order;
        if (leaf == 'f') free_orders.insert(order);
      });
      const auto fits = [&](unsigned order) { return used + (std::size_t{1} << order) <= live_; };
      for (unsigned wanted = 0; wanted <= top_ && fits(wanted); ++wanted) {
        if (free_orders.lower_bound(wanted) == free_orders.end()) return true;
      }
      visit(heap, [&](char leaf, unsigned order, auto&& replace) {
        const auto reach = [&](const std::string& subtree) {
          const auto [state, is_new] = seen.insert(replace(subtree));
          if (is_new) pending.push_back(*state);
        };
        if (leaf == 'u') return reach("f");
        for (unsigned wanted = 0; wanted <= order && fits(wanted); ++wanted) {
          if (*free_orders.lower_bound(wanted) != order) continue;
          reach(std::string(order - wanted, 's') + "u" + std::string(order - wanted, 'f'));
        }
      });
    }
    return false;
  }

 private:
  using forest = std::vector<std::string>;

  static std::string normalised(const std::string& tree, std::size_t& at) {
    if (tree[at++] != 's') return {tree[at - 1]};
    const std::string left = normalised(tree, at);
    const std::string right = normalised(tree, at);
    return left == "f" && right == "f" ? "f" : "s" + std::min(left, right) + std::max(left, right);
  }

  template <class Action>
  void visit(const forest& heap, Action action) const {
    for (std::size_t tree = 0; tree < heap.size(); ++tree) {
      std::vector<unsigned> orders{top_};
      for (std::size_t at = 0; at < heap[tree].size(); ++at) {
        const unsigned order = orders.back();
        orders.pop_back();
        if (heap[tree][at] == 's') {
          orders.insert(orders.end(), 2, order - 1);
          continue;
        }
        action(heap[tree][at], order, [&](const std::string& subtree) {
          forest next = heap;
          std::size_t start = 0;
          next[tree] = normalised(next[tree].replace(at, 1, subtree), start);
          std::sort(next.begin(), next.end());
          return next;
        });
      }
    }
  }

  std::size_t live_;
  unsigned top_;
};

// Fills its budget with blocks of one order, then keeps one block, the smallest, in each block of
// the next order, so that none of those is free; and so on upwards. True if the real heap refuses.
bool adversary_wins(std::size_t capacity, std::size_t live, unsigned top) {
  const std::size_t bytes = capacity * 17;
  const std::unique_ptr<void, void (*)(void*)> memory{
      std::aligned_alloc(4096, detail::align_up(bytes, 4096)), &std::free};
  basic_buddy_resource<single_threaded> heap{memory.get(), bytes};
  std::multimap<unsigned, char*> held;
  std::size_t used = 0;
  for (unsigned order = 0; order <= top; ++order) {
    std::set<std::ptrdiff_t> pinned;
    for (auto block = held.begin(); block != held.end();) {
      if (pinned.insert((block->second - bytes_of(memory.get())) / 16 >> order).second) {
        ++block;
        continue;
      }
      heap.deallocate(block->second, 1);
      used -= std::size_t{1} << block->first;
      block = held.erase(block);
    }
    for (; used + (std::size_t{1} << order) <= live; used += std::size_t{1} << order) {
      void* block = heap.try_allocate(std::size_t{16} << order);
      if (block == nullptr) return true;
      held.emplace(order, bytes_of(block));
    }
  }
  return false;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(buddy_sizing)

BOOST_AUTO_TEST_CASE(no_sequence_fails_at_the_bound_on_small_heaps) {
  for (unsigned top = 0; top <= 3; ++top) {
    for (std::size_t live = std::size_t{1} << top; live <= 12; ++live) {
      const std::size_t trees = bound(live, top) >> top;
      BOOST_TEST(!search(live, top).can_fail(trees), live << " units, order " << top);
      BOOST_TEST(search(live, top).can_fail(trees - 1), live << " units, order " << top);
    }
  }
}

BOOST_AUTO_TEST_CASE(an_adversary_loses_at_the_bound_and_wins_at_six_tenths_of_it) {
  for (const auto& [live, top] : {std::pair{12U, 2U}, {1000U, 4U}, {4096U, 8U}, {20'000U, 10U}}) {
    const std::size_t capacity = bound(live, top);
    BOOST_TEST(!adversary_wins(capacity, live, top));
    BOOST_TEST(adversary_wins(capacity * 6 / 10, live, top), live << " units");
  }
}

BOOST_AUTO_TEST_CASE(rounding_and_any_buffer_address_are_covered) {
  std::minstd_rand random{1};
  for (const auto& [smallest, largest] :
       {std::pair{1U, 16U}, {17U, 17U}, {30U, 700U}, {3U, 129U}}) {
    constexpr std::size_t peak = 5000;
    std::vector<char> memory(buddy_buffer_size(buddy_capacity_for(peak, smallest, largest)) + 1);
    buddy_resource heap{memory.data() + 1, memory.size() - 1};
    std::vector<std::pair<void*, std::size_t>> held;
    std::size_t live = 0;
    for (unsigned step = 0; step < 20'000; ++step) {
      const std::size_t bytes =
          step / 5000 % 2 == 0 ? smallest : smallest + random() % (largest - smallest + 1);
      for (; live + bytes > peak; held.pop_back()) {
        std::swap(held[random() % held.size()], held.back());
        heap.deallocate(held.back().first, 1);
        live -= held.back().second;
      }
      held.emplace_back(heap.allocate(bytes, 1), bytes);
      live += bytes;
    }
    BOOST_TEST(heap.stats().failure_count == 0U);
  }
  BOOST_TEST(aborts_with("smallest request <=", [] { buddy_capacity_for(100, 50, 10); }));
}

BOOST_AUTO_TEST_SUITE_END()
