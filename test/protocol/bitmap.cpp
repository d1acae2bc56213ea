// Checks the promises in doc/internals/bitmap.md, by running the real code of the lock-free bitmaps
// under the Relacy model checker. Exits with 0 if it finds no fault.
// Usage: bitmap [SCHEDULES [counted | one_word]]
#include <algorithm>
#include <string_view>

#include "mutant.hpp"

#include <hardcap/block/bitmap/bitmap.hpp>
#include <hardcap/block/bitmap/counted.hpp>
#include <hardcap/block/bitmap/one_word.hpp>

#include "../support/tidy_summary.hpp"

// Last, because it redefines keywords and standard names.
#include "relacy.hpp"

namespace {

using hardcap::detail::no_block;

// Four blocks to a leaf and four children to a node, so 18 blocks need two summary levels.
struct relacy_cells {
  template <class T>
  using cell = relacy_cell<T>;
  using word = std::uint8_t;
};

constexpr std::size_t block_count = 18;
constexpr unsigned thread_count = 3;

// Stands in for bitmap_memory, with Relacy's atomics. Threads 0 and 2 share a shard.
template <std::size_t GroupLeaves>
struct relacy_memory {
  using cells = relacy_cells;
  using wide_word = std::uint64_t;
  static constexpr std::size_t group_leaves = GroupLeaves;

  struct control_block {
    relacy_cell<std::size_t> high_water;
    relacy_cell<wide_word> search_epoch;
    relacy_cell<std::size_t> carries;
    relacy_cell<std::size_t> uncounted;
    relacy_cell<std::size_t> shards_given;
    std::array<relacy_cell<unsigned char>, 2> shard_of;
  };
  struct shard_state {
    relacy_cell<std::size_t> hint;
    relacy_cell<wide_word> pending;
  };
  struct words {
    relacy_memory view() { return {&control, shards.data(), leaves.data(), nodes.data()}; }

    control_block control;
    std::array<shard_state, 2> shards;
    std::array<relacy_cell<cells::word>, 6> leaves;
    std::array<relacy_cell<cells::word>, 3> nodes;
  };

  static std::size_t groups_for(std::size_t blocks) {
    return hardcap::detail::divide_up(blocks, 4 * GroupLeaves);
  }
  static std::size_t thread_hash() { return rl::thread_index() % 2; }
  relacy_cell<cells::word>* leaves() const { return first_leaf; }

  control_block* control;
  shard_state* shards;
  relacy_cell<cells::word>* first_leaf;
  relacy_cell<cells::word>* nodes;
  std::size_t shard_mask = 1;
};

// The three subjects, each a bitmap with its memory. `refuses_at_once` says that claim_fast() is
// the whole claim, so that its failure is a refusal.
template <std::size_t GroupLeaves>
struct many_cores {
  static constexpr bool refuses_at_once = false;
  // Otherwise thread 1 gets its shard only at its first claim.
  void assign_second_shard() { words.control.shard_of[1].store(1, hardcap::detail::hint_order); }
  bool is_tidy() { return is_summary_tidy(words.view(), block_count); }

  typename relacy_memory<GroupLeaves>::words words;
  hardcap::detail::bitmap<relacy_memory<GroupLeaves>> bitmap{words.view(), block_count};
};

// With one word of eight blocks to a leaf, the counts have two levels.
template <std::size_t LeafWords>
struct counted {
  using type = hardcap::detail::counted_bitmap<relacy_cells, 0, LeafWords>;

  static constexpr bool refuses_at_once = true;
  static bool is_tidy() { return true; }

  typename type::totals totals;
  std::array<typename type::leaf, 3> leaves;
  type bitmap{&totals, block_count};
};

struct one_word {
  struct wide_cells : relacy_cells {
    using word = std::uint64_t;
  };
  using type = hardcap::detail::one_word_bitmap<wide_cells, block_count>;

  static constexpr bool refuses_at_once = true;
  static bool is_tidy() { return true; }

  type::memory words;
  type bitmap{&words};
};

// How a scenario differs from the basic one, which is described at `scenario`.
enum class variation {
  none,
  // Thread 0 claims, and all threads release, through the calls that thread caches use.
  in_batches,
  // Each thread leaves out calls at random, and so may ask for more than there is.
  at_random,
  // Thread 0 only claims and thread 2 only releases, so a search depends on others' blocks.
  handed_on
};

// `Held` blocks start out taken. Each thread frees two of them and claims two, and then twice frees
// one and claims one. With all 18 held, every claim must succeed, but with no block to spare.
template <class Subject, std::size_t Held, variation Variation = variation::none>
class scenario : public rl::test_suite<scenario<Subject, Held, Variation>, thread_count> {
  static constexpr bool in_batches = Variation == variation::in_batches;

 public:
  void before() {
    may_stall = false;
    for (std::size_t count = 0; count < Held; ++count) claim(false);
    if constexpr (Variation == variation::handed_on) subject_.assign_second_shard();
    may_stall = rl::rand(4) != 0;
  }

  void thread(unsigned index) {
    // Two threads share the first leaf, and two the last that is in use.
    constexpr std::array<std::array<std::size_t, 2>, thread_count> starts{
        {{0, Held - 1}, {1, 2}, {Held - 2, 5}}};
    std::array<std::size_t, 2> mine = starts[index];
    if (Variation == variation::handed_on) {
      if (index != 0) release(8 * index);
      if (index == 2) return;
      do rl::yield(1, RL_INFO);
      while (held_ + in_flight_ == block_count);
      claim(false);
      return;
    }
    if (Variation == variation::at_random) {
      for (const std::size_t block : mine) {
        if (rl::rand(2) != 0) release(block);
        if (rl::rand(2) != 0) claim(false);
      }
      return;
    }
    for (const std::size_t count : {2U, 1U, 1U}) {
      for (std::size_t at = 0; at < count; ++at) release(mine[at]);
      for (std::size_t at = 0; at < count; ++at) mine[at] = claim(in_batches && index == 0);
    }
  }

  void after() {
    may_stall = false;
    const hardcap::detail::block_counts counted = bitmap_.count();
    RL_ASSERT(counted.taken == held_ && counted.claims == claims_);
    RL_ASSERT(subject_.is_tidy());
    RL_ASSERT(bitmap_.high_water() >= most_held_ && bitmap_.high_water() <= most_wanted_);
    // No block is lost.
    while (held_ < block_count) claim(false);
    RL_ASSERT(bitmap_.claim() == no_block);
  }

 private:
  std::size_t claim(bool as_batch) {
    most_wanted_ = std::max(most_wanted_, held_ + ++in_flight_);
    const std::size_t excesses_before = excesses_;
    if (held_ + in_flight_ > block_count) ++excesses_;
    std::size_t block = no_block;
    if (as_batch) {
      if constexpr (in_batches) {
        const auto taken = bitmap_.claim_batch(1, 1);
        if (taken.blocks != 0)
          block = taken.leaf * 4 + hardcap::detail::lowest_bit_index(taken.blocks);
      }
    } else {
      block = bitmap_.claim_fast();
      // If the fast path is the whole claim, a second try could hide a false refusal.
      if (block == no_block && !Subject::refuses_at_once) block = bitmap_.claim();
      if (block != no_block) ++claims_;
    }
    --in_flight_;
    const bool no_false_refusal = block != no_block || excesses_ != excesses_before;
    RL_ASSERT(no_false_refusal);
    if (block == no_block) return block;
    RL_ASSERT(block < block_count);
    const bool single_owner = !std::exchange(owned_[block], true);
    RL_ASSERT(single_owner);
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
    bool was_taken = false;
    if constexpr (in_batches) {
      was_taken = bitmap_.release_batch({block / 4, bitmap_.bit_of(block)}) == no_block;
    } else {
      was_taken = bitmap_.release(block);
    }
    RL_ASSERT(was_taken);
    --in_flight_;
  }

  Subject subject_;
  decltype(Subject::bitmap)& bitmap_ = subject_.bitmap;
  std::array<rl::var<int>, block_count> contents_;
  // Relacy runs one thread at a time and does not see these, so they add no ordering.
  std::array<bool, block_count> owned_{};
  std::size_t held_ = 0;
  std::size_t in_flight_ = 0;
  std::size_t most_held_ = 0;
  std::size_t most_wanted_ = 0;
  // How often a claim has brought the blocks held and the calls in flight above the count.
  std::size_t excesses_ = 0;
  std::uint64_t claims_ = 0;
};

bool holds_for(std::string_view subject, rl::iteration_t each) {
  if (subject == "one_word") {
    return holds<scenario<one_word, 18, variation::at_random>>("at random", each) &&
           holds<scenario<one_word, 9>>("half full", each);
  }
  if (subject == "counted") {
    return holds<scenario<counted<1>, 18, variation::at_random>>("at random", each) &&
           holds<scenario<counted<1>, 18>>("full", each) &&
           holds<scenario<counted<1>, 9>>("half full", each) &&
           holds<scenario<counted<4>, 18>>("four words to a leaf", each);
  }
  using deep = many_cores<1>;
  return holds<scenario<deep, 18, variation::handed_on>>("handed on", each / 10) &&
         holds<scenario<deep, 18>>("full", each) && holds<scenario<deep, 9>>("half full", each) &&
         holds<scenario<deep, 18, variation::in_batches>>("in batches", each) &&
         holds<scenario<deep, 18, variation::at_random>>("at random", each) &&
         holds<scenario<many_cores<2>, 18>>("two leaves to a group", each);
}

}  // namespace

int main(int argc, char** argv) {
  const rl::iteration_t each = argc > 1 ? std::strtoull(argv[1], nullptr, 10) : 30'000;
  return holds_for(argc > 2 ? argv[2] : "", each) ? 0 : 1;
}
