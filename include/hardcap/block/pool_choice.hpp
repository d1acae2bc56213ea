// Which pool a policy stands for.
#pragma once

#include <hardcap/block/cached_pool.hpp>
#include <hardcap/block/parking.hpp>
#include <hardcap/block/pool.hpp>
#include <hardcap/block/spare.hpp>

namespace hardcap::detail {

// Threads start in one lane, and the loser of a race moves to the next. Relaxed, because any value
// is a correct one; for that reason, too, threads may share an entry.
class lane_choices {
 public:
  unsigned get() const noexcept { return lanes_[own_entry()].load(std::memory_order_relaxed); }
  void move_on() noexcept {
    lanes_[own_entry()].store(static_cast<unsigned char>(get() + 1), std::memory_order_relaxed);
  }

 private:
  static std::size_t own_entry() noexcept { return hash_of_identity(thread_identity()); }

  std::array<atomic_cell<unsigned char>, identity_hashes> lanes_{};
};

// A lane takes a cache line, which a small pool or a microcontroller should not pay for. Parking
// also relies on 64-bit words, in which a round number never comes back.
constexpr std::size_t parking_lanes(std::size_t blocks) noexcept {
  if (!HARDCAP_DETAIL_THREADS || sizeof(atomic_cells::word) < 8 || blocks < 128) return 0;
  return blocks < 1024 ? 2 : 8;
}

template <std::size_t N>
using concurrent_bitmap =
    std::conditional_t<parking_lanes(N) == 0, bitmap<N, atomic_cells>,
                       parking_bitmap<N, atomic_cells, parking_lanes(N), lane_choices>>;

template <std::size_t N, std::size_t S, class Policy>
struct pool_choice {
  static_assert(std::is_same_v<Policy, thread_safe>,
                "hardcap: the policy must be thread_safe, single_threaded or thread_cached<>");
  using type = direct_pool<N, S, concurrent_bitmap<N>>;
};

template <std::size_t N, std::size_t S>
struct pool_choice<N, S, single_threaded> {
  using type = direct_pool<N, S, spare_bitmap<N>>;
};

template <std::size_t N, std::size_t S, std::size_t Slots, std::size_t Depth>
struct pool_choice<N, S, thread_cached<Slots, Depth>> {
  static constexpr std::size_t depth = cache_depth(N, S, Slots, Depth);
  using type = std::conditional_t<depth == 0, direct_pool<N, S, concurrent_bitmap<N>>,
                                  cached_pool<N, S, Slots, depth>>;
};

template <std::size_t N, std::size_t S, class Policy>
using pool_for = typename pool_choice<N, S, Policy>::type;

}  // namespace hardcap::detail
