// Runs the real bitmap and parking code under Relacy, which explores interleavings and the
// reorderings that the C++ memory model allows. Exits with 0 if it finds no fault.
// Usage: protocol [all|bitmap|parking] [SCHEDULES]
#include <algorithm>
#include <cstdlib>
#include <iostream>
#include <string_view>

// Used by the mutated headers that CMakeLists.txt writes.
inline bool is_mutant(std::string_view name) {
  static const char* const chosen = std::getenv("MUTANT");
  return chosen != nullptr && chosen == name;
}

#include <hardcap/block/parking.hpp>

// Last, because it redefines keywords and standard names.
#include <relacy/relacy.hpp>

namespace {

template <class T>
class relacy_cell {
 public:
  relacy_cell() = default;
  explicit relacy_cell(T value) { cell_.store(value, rl::mo_relaxed, RL_INFO); }

  T load(std::memory_order order) const { return cell_.load(translated(order), RL_INFO); }
  void store(T value, std::memory_order order) { cell_.store(value, translated(order), RL_INFO); }
  bool compare_exchange_strong(T& expected, T desired, std::memory_order order) {
    return cell_.compare_exchange_strong(expected, desired, translated(order), RL_INFO);
  }
  T fetch_add(T operand, std::memory_order order) {
    return cell_.fetch_add(operand, translated(order), RL_INFO);
  }
  T fetch_or(T operand, std::memory_order order) {
    return cell_.fetch_or(operand, translated(order), RL_INFO);
  }
  T fetch_and(T operand, std::memory_order order) {
    return cell_.fetch_and(operand, translated(order), RL_INFO);
  }

 private:
  static rl::memory_order translated(std::memory_order order) {
    constexpr std::array orders{rl::mo_relaxed, rl::mo_consume, rl::mo_acquire,
                                rl::mo_release, rl::mo_acq_rel, rl::mo_seq_cst};
    return orders[static_cast<std::size_t>(order)];
  }

  rl::atomic<T> cell_;
};

// Four blocks to a leaf and four children to a node, so 18 blocks need two summary levels.
struct relacy_cells {
  template <class T>
  using cell = relacy_cell<T>;
  using word = std::uint8_t;
  static constexpr bool concurrent = true;
};

constexpr std::size_t block_count = 18;
constexpr unsigned thread_count = 3;

struct relacy_lane {
  static unsigned get() { return lanes[rl::thread_index()]; }
  static void move_on() { ++lanes[rl::thread_index()]; }
  static inline std::array<unsigned, thread_count> lanes{};
};

using plain = hardcap::detail::bitmap<block_count, relacy_cells>;
using parking = hardcap::detail::parking_bitmap<block_count, relacy_cells, 2, relacy_lane>;

// `Held` blocks start out taken. Each thread replaces two of them, and then one. With all
// 18 held, every claim is therefore owed a block, and only just.
template <class Bitmap, std::size_t Held, bool InGroups = false>
class scenario : public rl::test_suite<scenario<Bitmap, Held, InGroups>, thread_count> {
 public:
  void before() {
    relacy_lane::lanes = {0, 1, 0};
    for (std::size_t count = 0; count < Held; ++count) claim(false);
  }

  void thread(unsigned index) {
    // Two threads share the first leaf, and two the last that is in use.
    constexpr std::array<std::array<std::size_t, 2>, thread_count> starts{
        {{0, Held - 1}, {1, 2}, {Held - 2, 5}}};
    std::array<std::size_t, 2> mine = starts[index];
    for (const std::size_t count : {2U, 1U}) {
      for (std::size_t at = 0; at < count; ++at) release(mine[at]);
      for (std::size_t at = 0; at < count; ++at) mine[at] = claim(InGroups && index == 0);
    }
  }

  void after() {
    const hardcap::detail::census counted = bitmap_.count();
    RL_ASSERT(counted.taken == Held && counted.claims == claims_);
    RL_ASSERT(bitmap_.is_summary_exact());
    RL_ASSERT(bitmap_.high_water() >= most_held_ && bitmap_.high_water() <= most_wanted_);
    // No block is lost.
    while (held_ < block_count) claim(false);
    RL_ASSERT(bitmap_.claim() == Bitmap::none);
  }

 private:
  std::size_t claim(bool as_group) {
    most_wanted_ = std::max(most_wanted_, held_ + ++in_flight_);
    std::size_t block = Bitmap::none;
    if constexpr (InGroups) {
      const auto lowest = [](auto free) { return Bitmap::lowest_of(free.blocks, 1); };
      const auto group = as_group ? bitmap_.claim_group(lowest) : typename Bitmap::group{};
      if (group.blocks != 0)
        block = group.leaf * 4 + hardcap::detail::lowest_bit_index(group.blocks);
    }
    if (!as_group) {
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
    const auto false_double_free = [] { RL_ASSERT(false); };
    if constexpr (InGroups) {
      bitmap_.release_group({block / 4, Bitmap::bit_of(block)}, false_double_free);
    } else {
      bitmap_.release(block, false_double_free);
    }
    --in_flight_;
  }

  Bitmap bitmap_;
  std::array<rl::var<int>, block_count> contents_;
  // Relacy runs one thread at a time and does not see these, so they add no ordering.
  std::array<bool, block_count> owned_{};
  std::size_t held_ = 0;
  std::size_t in_flight_ = 0;
  std::size_t most_held_ = 0;
  std::size_t most_wanted_ = 0;
  std::uint64_t claims_ = 0;
};

template <class Scenario>
bool holds(const char* name, rl::iteration_t iterations) {
  rl::ostringstream log;
  rl::test_params params;
  params.iteration_count = iterations;
  params.execution_depth_limit = 20'000;
  params.output_stream = &log;
  params.progress_stream = &log;
  const bool passed = rl::simulate<Scenario>(params);
  std::cout << name << ": " << (passed ? "holds" : "FAULT") << " after " << params.stop_iteration
            << " schedules\n";
  if (!passed) std::cout << log.str().substr(0, 4000) << "\n";
  return passed;
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view only = argc > 1 ? argv[1] : "all";
  const rl::iteration_t iterations = argc > 2 ? std::strtoull(argv[2], nullptr, 10) : 60'000;
  const bool passed =
      (only == "parking" || (holds<scenario<plain, 18>>("bitmap, full", iterations) &&
                             holds<scenario<plain, 9>>("bitmap, half full", iterations) &&
                             holds<scenario<plain, 18, true>>("bitmap, in groups", iterations))) &&
      (only == "bitmap" || (holds<scenario<parking, 18>>("parking, full", iterations) &&
                            holds<scenario<parking, 9>>("parking, half full", iterations)));
  return passed ? 0 : 1;
}
