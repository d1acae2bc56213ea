// Lets a freed block wait beside the bitmap for its thread's next allocation.
//
// In a densely packed pool each release reopens a path in the bitmap and the next claim closes it,
// on words that all threads share. A parked block stays taken in the bitmap, and costs neither.
// Any thread can take it, and none searches the bitmap until it has seen that nothing is parked.
// doc/bitmap.md has the proof; test/protocol checks this very file.
#pragma once

#include <algorithm>

#include <hardcap/block/bitmap.hpp>

namespace hardcap::detail {

// `Choices` has `get()` and `move_on()`: this thread's preferred lane, which is only a hint.
template <std::size_t N, class Cells, std::size_t Lanes, class Choices>
class parking_bitmap {
  using tree = bitmap<N, Cells>;
  using word = typename tree::word;

 public:
  static constexpr std::size_t none = tree::none;

  parking_bitmap() noexcept {
    // Relaxed: whoever shares the new bitmap with another thread orders these stores.
    for (lane& each : lanes_) each.state.store(0, std::memory_order_relaxed);
    for (cell& each : filter_) each.store(0, std::memory_order_relaxed);
  }

  std::size_t claim_quickly() noexcept {
    return is_vacant(survey_.load(parking_order)) ? tree_.claim_quickly() : unpark(own_lane());
  }

  std::size_t claim() noexcept {
    for (;;) {
      word survey = survey_.load(parking_order);
      if (is_vacant(survey)) return tree_.claim();
      for (std::size_t step = 0; step < Lanes; ++step) {
        const std::size_t block = unpark(lanes_[(choices_.get() + step) % Lanes]);
        if (block != none) return block;
      }
      // The lanes were not read at one instant. They were all empty at once only if they still are
      // after a round has begun, and nobody has parked since. Any thread may finish any round.
      const word idle = survey & static_cast<word>(~(news | round_running));
      const auto next =
          static_cast<word>((survey & news) != 0 ? (idle + one_round) | round_running : idle);
      survey_.compare_exchange_strong(survey, next, parking_order);
    }
  }

  template <class Report>
  void release(std::size_t block, Report was_free) noexcept {
    const bool goes_to_tree =
        is_vacant(survey_.load(parking_order))
            ? tree_.is_leaf_open(block)
            : is_occupied(own_lane().state.load(parking_order)) && !may_be_parked(block);
    if (HARDCAP_DETAIL_LIKELY(goes_to_tree)) return tree_.release(block, was_free);
    park_or_release(block, was_free);
  }

  bool is_free(std::size_t block) const noexcept {
    return tree_.is_free(block) || (may_be_parked(block) && is_in_a_lane(block));
  }

  const Choices& choices() const noexcept { return choices_; }
  std::size_t high_water() const noexcept { return tree_.high_water(); }
  bool is_summary_exact() const noexcept { return tree_.is_summary_exact(); }

  // Relaxed: only promised to be exact at rest.
  census count() const noexcept {
    census result = tree_.count();
    result.claims += std::uint64_t{carries_.load(std::memory_order_relaxed)} << count_width;
    for (const lane& each : lanes_) {
      const word state = each.state.load(std::memory_order_relaxed);
      result.claims += static_cast<word>(state / one_claim);
      if (is_occupied(state) && result.taken != 0) --result.taken;
    }
    return result;
  }

 private:
  using cell = typename Cells::template cell<word>;

  // Parking writes a lane and then reads the survey; a round writes the survey and then reads the
  // lanes. One must see the other, which takes sequential consistency.
  static constexpr std::memory_order parking_order = std::memory_order_seq_cst;
  // This also releases and acquires: a block's last writes happen before its next owner's.
  static constexpr std::memory_order handover_order = parking_order;

  // From the low bits up: the block parked last, whether it is still there, the number of claims.
  struct alignas(cache_line) lane {
    cell state;
  };
  static constexpr unsigned word_width = std::numeric_limits<word>::digits;
  static constexpr unsigned count_width = word_width - ceil_log2(N) - 1;
  static_assert(count_width >= 1 && count_width < word_width);
  static constexpr word occupied = word{1} << ceil_log2(N);
  static constexpr word one_claim = occupied * 2;

  // The survey: whether a block was parked since the last round began, whether that round is
  // unfinished, and its number, which stops a stalled thread from finishing a later round.
  static constexpr word news = 1;
  static constexpr word round_running = 2;
  static constexpr word one_round = 4;

  static constexpr std::size_t filter_words = divide_up(std::min<std::size_t>(N, 4096), word_width);

  static bool is_vacant(word survey) noexcept { return (survey & (news | round_running)) == 0; }
  static bool is_occupied(word state) noexcept { return (state & occupied) != 0; }
  static std::size_t block_in(word state) noexcept { return state & (occupied - 1U); }
  static std::size_t filter_index(std::size_t block) noexcept {
    return block / word_width % filter_words;
  }
  static word filter_bit(std::size_t block) noexcept {
    return static_cast<word>(word{1} << (block % word_width));
  }

  lane& own_lane() noexcept { return lanes_[choices_.get() % Lanes]; }

  // The filter has a bit set for each parked block, so that checking for a double free seldom reads
  // another thread's lane. Blocks share bits, and the one that set a bit owns it. Relaxed: the
  // handover through the lane orders the setting before the clearing.
  bool may_be_parked(std::size_t block) const noexcept {
    return (filter_[filter_index(block)].load(std::memory_order_relaxed) & filter_bit(block)) != 0;
  }
  bool take_filter_bit(std::size_t block) noexcept {
    const word bit = filter_bit(block);
    return (filter_[filter_index(block)].fetch_or(bit, std::memory_order_relaxed) & bit) == 0;
  }
  void drop_filter_bit(std::size_t block) noexcept {
    filter_[filter_index(block)].fetch_and(static_cast<word>(~filter_bit(block)),
                                           std::memory_order_relaxed);
  }

  bool is_in_a_lane(std::size_t block) const noexcept {
    return std::any_of(lanes_.begin(), lanes_.end(), [block](const lane& each) {
      const word state = each.state.load(parking_order);
      return is_occupied(state) && block_in(state) == block;
    });
  }

  template <class Report>
  [[gnu::noinline]] void park_or_release(std::size_t block, Report was_free) noexcept {
    if (is_free(block)) was_free();
    lane& own = own_lane();
    word state = own.state.load(parking_order);
    // One block that goes back and forth on an open path is cheaper in the bitmap.
    const bool worthwhile =
        !is_occupied(state) && (block_in(state) != block || !tree_.is_leaf_open(block));
    if (!worthwhile || !take_filter_bit(block)) return tree_.release(block, was_free);
    const auto parked = static_cast<word>(state - block_in(state) + occupied + block);
    if (!own.state.compare_exchange_strong(state, parked, handover_order)) {
      choices_.move_on();
      drop_filter_bit(block);
      return tree_.release(block, was_free);
    }
    if ((survey_.load(parking_order) & news) == 0) survey_.fetch_or(news, parking_order);
  }

  std::size_t unpark(lane& from) noexcept {
    word state = from.state.load(handover_order);
    while (is_occupied(state)) {
      // Adding the flag to itself clears it and carries one into the count.
      word next = 0;
      const bool wraps = __builtin_add_overflow(state, occupied, &next);
      if (!from.state.compare_exchange_strong(state, next, handover_order)) continue;
      if (wraps) carries_.fetch_add(1, std::memory_order_relaxed);
      drop_filter_bit(block_in(state));
      return block_in(state);
    }
    return none;
  }

  cell survey_{0};
  typename Cells::template cell<std::size_t> carries_{0};
  Choices choices_;
  std::array<lane, Lanes> lanes_;
  std::array<cell, filter_words> filter_;
  tree tree_;
};

}  // namespace hardcap::detail
