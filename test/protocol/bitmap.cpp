// Runs the real bitmap code under Relacy. Exits with 0 if it finds no fault.
// Usage: bitmap [SCHEDULES]
#include <algorithm>

#include "mutant.hpp"

#include <hardcap/block/bitmap/bitmap.hpp>

// Last, because it redefines keywords and standard names.
#include "relacy.hpp"

namespace {

// Four blocks to a leaf and four children to a node, so 18 blocks need two summary levels.
struct relacy_cells {
  template <class T>
  using cell = relacy_cell<T>;
  using word = std::uint8_t;
  static constexpr bool concurrent = true;
};

constexpr std::size_t block_count = 18;
constexpr unsigned thread_count = 3;

// Stands in for bitmap_memory. Threads 0 and 2 share a lane.
template <std::size_t GroupLeaves, bool HasCovers>
struct relacy_memory {
  using cells = relacy_cells;
  using widest = std::uint64_t;
  static constexpr std::size_t group_leaves = GroupLeaves;
  static constexpr bool has_threads = true;
  static constexpr bool has_covers = HasCovers;

  struct control_block {
    relacy_cell<std::size_t> high_water;
    relacy_cell<widest> survey;
    relacy_cell<std::size_t> carries;
    relacy_cell<std::size_t> uncounted;
    relacy_cell<std::size_t> lanes_given;
    std::array<relacy_cell<unsigned char>, 2> lane_of;
  };
  struct lane {
    relacy_cell<std::size_t> hint;
    relacy_cell<widest> cover;
  };
  struct words {
    relacy_memory view() { return {&control, lanes.data(), leaves.data(), nodes.data()}; }

    control_block control;
    std::array<lane, 2> lanes;
    std::array<relacy_cell<cells::word>, 6> leaves;
    std::array<relacy_cell<cells::word>, 3> nodes;
  };

  static std::size_t groups_for(std::size_t blocks) {
    return hardcap::detail::divide_up(blocks, 4 * GroupLeaves);
  }
  static std::size_t thread_hash() { return rl::thread_index() % 2; }
  relacy_cell<cells::word>* leaves() const { return first_leaf; }

  control_block* control;
  lane* lanes;
  relacy_cell<cells::word>* first_leaf;
  relacy_cell<cells::word>* nodes;
  std::size_t lane_mask = 1;
};

// `Held` blocks start out taken. Each thread replaces two of them, and then one, twice. With all 18
// held, every claim is therefore owed a block, and only just.
template <class Memory, std::size_t Held, bool InBunches = false>
class scenario : public rl::test_suite<scenario<Memory, Held, InBunches>, thread_count> {
  using Bitmap = hardcap::detail::bitmap<Memory>;

 public:
  void before() {
    may_stall = false;
    for (std::size_t count = 0; count < Held; ++count) claim(false);
    may_stall = rl::rand(4) != 0;
  }

  void thread(unsigned index) {
    // Two threads share the first leaf, and two the last that is in use.
    constexpr std::array<std::array<std::size_t, 2>, thread_count> starts{
        {{0, Held - 1}, {1, 2}, {Held - 2, 5}}};
    std::array<std::size_t, 2> mine = starts[index];
    for (const std::size_t count : {2U, 1U, 1U}) {
      for (std::size_t at = 0; at < count; ++at) release(mine[at]);
      for (std::size_t at = 0; at < count; ++at) mine[at] = claim(InBunches && index == 0);
    }
  }

  void after() {
    may_stall = false;
    const hardcap::detail::census counted = bitmap_.count();
    RL_ASSERT(counted.taken == Held && counted.claims == claims_);
    RL_ASSERT(bitmap_.is_summary_tidy());
    RL_ASSERT(bitmap_.high_water() >= most_held_ && bitmap_.high_water() <= most_wanted_);
    // No block is lost.
    while (held_ < block_count) claim(false);
    RL_ASSERT(bitmap_.claim() == Bitmap::none);
  }

 private:
  std::size_t claim(bool as_bunch) {
    most_wanted_ = std::max(most_wanted_, held_ + ++in_flight_);
    std::size_t block = Bitmap::none;
    if (as_bunch) {
      const auto taken = bitmap_.claim_bunch(1, 1);
      if (taken.blocks != 0)
        block = taken.leaf * 4 + hardcap::detail::lowest_bit_index(taken.blocks);
    } else {
      block = bitmap_.claim_quickly();
      if (block == Bitmap::none) block = bitmap_.claim();
      ++claims_;
    }
    const bool no_false_refusal = block != Bitmap::none;
    RL_ASSERT(no_false_refusal);
    const bool single_owner = !std::exchange(owned_[block], true);
    RL_ASSERT(single_owner);
    --in_flight_;
    most_held_ = std::max(most_held_, ++held_);
    // A data race, unless the previous owner's write happens before this one.
    contents_[block](RL_INFO) = 1;
    return block;
  }

  void release(std::size_t block) {
    contents_[block](RL_INFO) = 0;
    owned_[block] = false;
    --held_;
    ++in_flight_;
    const auto false_double_free = [](std::size_t /*block*/) { RL_ASSERT(false); };
    if constexpr (InBunches) {
      bitmap_.release_bunch({block / 4, Bitmap::bit_of(block)}, false_double_free);
    } else {
      bitmap_.release(block, false_double_free);
    }
    --in_flight_;
  }

  typename Memory::words words_;
  Bitmap bitmap_{words_.view(), block_count};
  std::array<rl::var<int>, block_count> contents_;
  // Relacy runs one thread at a time and does not see these, so they add no ordering.
  std::array<bool, block_count> owned_{};
  std::size_t held_ = 0;
  std::size_t in_flight_ = 0;
  std::size_t most_held_ = 0;
  std::size_t most_wanted_ = 0;
  std::uint64_t claims_ = 0;
};

}  // namespace

int main(int argc, char** argv) {
  const rl::iteration_t each = argc > 1 ? std::strtoull(argv[1], nullptr, 10) : 30'000;
  using deep = relacy_memory<1, true>;
  const bool passed = holds<scenario<deep, 18>>("full", each) &&
                      holds<scenario<relacy_memory<1, false>, 18>>("without covers", each) &&
                      holds<scenario<deep, 9>>("half full", each) &&
                      holds<scenario<deep, 18, true>>("in bunches", each) &&
                      holds<scenario<relacy_memory<2, true>, 18>>("two leaves to a group", each);
  return passed ? 0 : 1;
}
