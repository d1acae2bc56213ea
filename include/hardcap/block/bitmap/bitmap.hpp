// Which blocks are free. Lock-free. A thread stays near the blocks that it has used before.
// doc/bitmap.md has the invariants and their proofs; test/protocol checks this very file.
#pragma once

#include <hardcap/block/bitmap/lanes.hpp>

namespace hardcap::detail {

struct census {
  std::uint64_t claims;
  std::size_t taken;
};

// A view of `Memory`, which is a bitmap_memory. A leaf's low half says which of its blocks are
// free, and its high half counts claims. A block from the high-water mark up has no bit set, and is
// handed out by raising the mark.
template <class Memory>
class bitmap : public halves<typename Memory::cells> {
  using cells = typename Memory::cells;
  using base = halves<cells>;
  using base::low;
  using lane = typename Memory::lane;
  using widest = typename Memory::widest;

 public:
  using memory = Memory;
  using base::bit_of;
  using base::width;
  using typename base::word;
  static constexpr std::size_t none = size_max;

  // Some blocks of one leaf. Bit b stands for block `leaf * width + b`.
  struct bunch {
    std::size_t leaf;
    word blocks;
  };

  bitmap(const Memory& words, std::size_t count) noexcept
      : words_{words}, summary_{words.nodes, Memory::groups_for(count)}, count_{count} {}

  // claim() for the case that needs nothing but one compare-exchange. Otherwise `none`.
  std::size_t claim_quickly() noexcept {
    const std::size_t leaf = own_lane().hint.load(hint_order);
    word seen = words_.leaves()[leaf].load(protocol_order);
    word next = 0;
    if (HARDCAP_DETAIL_UNLIKELY(
            low(seen) == 0 || !has_news(words_.control->survey.load(protocol_order)) ||
            __builtin_add_overflow(static_cast<word>(seen & (seen - 1U)), one_claim, &next))) {
      return none;
    }
    const std::size_t block = leaf * width + lowest_bit_index(seen);
    if (!words_.leaves()[leaf].compare_exchange_strong(seen, next, claim_order)) return none;
    if (low(next) == 0 && summary_.is_marked(group_of(leaf))) close_if_empty(group_of(leaf));
    return block;
  }

  // Takes one block and counts the claim. `none` if there is none.
  std::size_t claim() noexcept {
    const bunch taken = find({1, one_claim});
    return taken.blocks == 0 ? none : taken.leaf * width + lowest_bit_index(taken.blocks);
  }

  // Takes up to `most` blocks of one leaf, of which at most `most_fresh` were never used. Counts no
  // claim.
  bunch claim_bunch(std::size_t most, std::size_t most_fresh) noexcept {
    return find({most, 0, most_fresh});
  }

  // `was_free(block)` is called, and must not return, if the block was free already.
  template <class Report>
  void release(std::size_t block, Report was_free) noexcept {
    const word bit = bit_of(block);
    lane& own = own_lane();
    // Testing only this bit lets the compiler use a single bit-test-and-set.
    if ((words_.leaves()[block / width].fetch_or(bit, release_order) & bit) != 0) was_free(block);
    make_findable(own, block / width);
  }

  template <class Report>
  void release_bunch(bunch freed, Report was_free) noexcept {
    const word before = words_.leaves()[freed.leaf].fetch_or(freed.blocks, release_order);
    if (HARDCAP_DETAIL_UNLIKELY((before & freed.blocks) != 0))
      was_free(freed.leaf * width + lowest_bit_index<word>(before & freed.blocks));
    make_findable(own_lane(), freed.leaf);
  }

  // For a block below the high-water mark. Relaxed: its holder is ordered after its claim.
  bool is_free(std::size_t block) const noexcept {
    // In a type of the leaf's width, the processor's bit test takes the remainder for free.
    using bits = std::conditional_t<width == 32, std::uint32_t, word>;
    const auto free =
        static_cast<bits>(words_.leaves()[block / width].load(std::memory_order_relaxed));
    return (free >> block % width & 1U) != 0;
  }

  // Relaxed: it only rises, and whoever holds a block is ordered after the rise that gave it.
  std::size_t high_water() const noexcept {
    return words_.control->high_water.load(std::memory_order_relaxed);
  }

  // Linear in the high-water mark. Relaxed: only promised to be exact at rest.
  census count() const noexcept {
    constexpr auto relaxed = std::memory_order_relaxed;
    const std::size_t used = high_water();
    census result{std::uint64_t{words_.control->carries.load(relaxed)} * one_claim + used -
                      std::min(used, words_.control->uncounted.load(relaxed)),
                  0};
    for (std::size_t leaf = 0; leaf < divide_up(used, width); ++leaf) {
      const word seen = words_.leaves()[leaf].load(relaxed);
      result.claims += base::high(seen);
      result.taken += count_bits(static_cast<word>(base::first_bits(used - leaf * width) & ~seen));
    }
    return result;
  }

  // At rest, only groups with a free block are open.
  bool is_summary_tidy() const noexcept {
    return summary_.is_tidy(Memory::groups_for(count_),
                            [this](std::size_t group) { return !is_empty(group); });
  }

  // For memory that comes from outside: whether every call would stay within it. Linear.
  bool is_in_bounds() const noexcept {
    const std::size_t groups = Memory::groups_for(count_);
    bool holds = high_water() <= count_ && summary_.is_in_bounds(groups);
    for (std::size_t at = 0; at <= words_.lane_mask; ++at) {
      holds = holds && group_of(words_.lanes[at].hint.load(hint_order)) < groups &&
              group_of(leaf_in(words_.lanes[at].cover.load(protocol_order))) < groups;
    }
    for (std::size_t leaf = 0; holds && group_of(leaf) < groups; ++leaf) {
      const word free = low(words_.leaves()[leaf].load(protocol_order));
      holds = free == 0 || leaf * width + floor_log2(free) < high_water();
    }
    return holds;
  }

 private:
  // These two also acquire and release: a block's last writes happen before its next owner's.
  static constexpr std::memory_order claim_order = protocol_order;
  static constexpr std::memory_order release_order = protocol_order;

  static constexpr word one_claim = static_cast<word>(base::first_bits(width) + 1U);

  // A cover, from the low bits up: whether it is pinned, its leaf, and its version.
  static constexpr widest pinned = 1;
  static constexpr widest name_bits = 0xFFFF'FFFF;
  static std::size_t leaf_in(widest cover) noexcept {
    return static_cast<std::size_t>((cover & name_bits) / 2);
  }

  struct demand {
    std::size_t most;
    word claims;
    std::size_t most_fresh = 1;
  };

  static constexpr std::size_t group_of(std::size_t leaf) noexcept {
    return leaf / Memory::group_leaves;
  }
  static bool has_news(widest survey) noexcept { return !cells::concurrent || survey % 2 != 0; }

  static word lowest_of(word bits, std::size_t most) noexcept {
    if (most >= width) return bits;
    word rest = bits;
    for (; most != 0 && rest != 0; --most) rest &= static_cast<word>(rest - 1U);
    return bits ^ rest;
  }

  lane& own_lane() noexcept { return words_.lanes[lane_number(words_)]; }

  bool is_empty(std::size_t group) const noexcept {
    const auto* const first = words_.leaves() + group * Memory::group_leaves;
    word any = 0;
#pragma GCC unroll 16
    for (std::size_t at = 0; at < Memory::group_leaves; ++at) any |= first[at].load(protocol_order);
    return low(any) == 0;
  }

  [[gnu::noinline]] void close_if_empty(std::size_t group) noexcept {
    summary_.close_path(group, [this, group] { return is_empty(group); });
  }

  [[gnu::noinline]] void open(std::size_t leaf) noexcept {
    if (summary_.is_path_open(group_of(leaf))) return;
    summary_.open_path(group_of(leaf));
    // The blocks may have been claimed again meanwhile, and then the path should not stay open.
    if (cells::concurrent) close_if_empty(group_of(leaf));
  }

  // A release ends with its leaf under an open path or under a lane's cover. The cover spares a
  // densely packed pool from opening and closing paths, on words that all threads share.
  void make_findable(lane& own, std::size_t leaf) noexcept {
    own.hint.store(leaf, hint_order);
    if constexpr (Memory::has_covers) {
      if ((own.cover.load(protocol_order) & name_bits) == (2 * leaf | pinned)) return;
      if (!summary_.is_path_open(group_of(leaf))) cover(own, leaf);
    } else {
      open(leaf);
    }
  }

  // A cover moves away only from a leaf that was seen to be empty or open, with no release having
  // relied on the cover since. Such a release changes the version, unless the cover is pinned.
  [[gnu::noinline]] void cover(lane& own, std::size_t leaf) noexcept {
    widest seen = own.cover.load(protocol_order);
    const auto replace = [&](widest name) {
      const widest next = (seen | name_bits) + 1 + name;
      return own.cover.compare_exchange_strong(seen, next, protocol_order) && (seen = next, true);
    };
    const std::size_t old = leaf_in(seen);
    if (old != leaf) {
      if ((seen & pinned) != 0 && !replace(2 * old)) return open(leaf);
      if (has_free(old)) open(old);
    }
    if (!replace(2 * leaf | (old == leaf ? pinned : 0))) open(leaf);
  }

  bool has_free(std::size_t leaf) const noexcept {
    return low(words_.leaves()[leaf].load(protocol_order)) != 0;
  }

  bunch take_from(std::size_t leaf, const demand& wanted) noexcept {
    word seen = words_.leaves()[leaf].load(protocol_order);
    while (low(seen) != 0) {
      // Before the claim, so that no search that overlaps it takes the pool for full.
      auto& survey = words_.control->survey;
      if (!has_news(survey.load(protocol_order))) survey.fetch_or(1, protocol_order);
      const word taken = lowest_of(low(seen), wanted.most);
      word next = 0;
      const bool wraps =
          __builtin_add_overflow(static_cast<word>(seen ^ taken), wanted.claims, &next);
      if (!words_.leaves()[leaf].compare_exchange_strong(seen, next, claim_order)) continue;
      // Relaxed: it is only a count.
      if (wraps) words_.control->carries.fetch_add(1, std::memory_order_relaxed);
      if (low(next) == 0 && summary_.is_marked(group_of(leaf))) close_if_empty(group_of(leaf));
      return {leaf, taken};
    }
    return {leaf, 0};
  }

  // The first leaf with a free block among a group's worth from `start`, or `none`.
  template <int Step>
  std::size_t scan(std::size_t start) const noexcept {
    const auto* const leaves = words_.leaves() + start;
#pragma GCC unroll 16
    for (int at = 0; at != Step * int{Memory::group_leaves}; at += Step) {
      if (low(leaves[at].load(protocol_order)) != 0) return start + static_cast<std::size_t>(at);
    }
    return none;
  }

  // From the end that is nearer to home. It looks again only if another call has taken a block.
  bunch take_in_group(std::size_t group, std::size_t home, const demand& wanted) noexcept {
    const std::size_t first = group * Memory::group_leaves;
    for (;;) {
      const std::size_t leaf = home <= first + Memory::group_leaves / 2
                                   ? scan<1>(first)
                                   : scan<-1>(first + Memory::group_leaves - 1);
      if (leaf == none) return {0, 0};
      const bunch taken = take_from(leaf, wanted);
      if (taken.blocks != 0) return taken;
    }
  }

  bunch take_in_open_group(std::size_t home, const demand& wanted) noexcept {
    bunch taken{0, 0};
    summary_.search(group_of(home), [&](std::size_t group) {
      taken = take_in_group(group, home, wanted);
      // Whoever emptied it may have been killed.
      if (taken.blocks == 0) close_if_empty(group);
      return taken.blocks != 0;
    });
    return taken;
  }

  // Finds any block that is free all the while. The covers come first, because a leaf moves only
  // from a cover to an open path.
  bunch take_anywhere(std::size_t home, const demand& wanted) noexcept {
    for (std::size_t at = 0; Memory::has_covers && at <= words_.lane_mask; ++at) {
      const std::size_t leaf = leaf_in(words_.lanes[at].cover.load(protocol_order));
      if (HARDCAP_DETAIL_LIKELY(!has_free(leaf))) continue;
      const bunch taken = take_from(leaf, wanted);
      if (taken.blocks != 0) return taken;
    }
    return take_in_open_group(home, wanted);
  }

  [[gnu::noinline]] bunch find(const demand& wanted) noexcept {
    take_a_lane(words_);
    const std::size_t number = lane_number(words_);
    lane& own = words_.lanes[number];
    const std::size_t home =
        home_leaf(number, (std::max<std::size_t>(high_water(), 1) - 1) / width);
    bunch taken{0, 0};
    // Without news, the last search found nothing and the pool is growing or full.
    if (Memory::has_covers && has_news(words_.control->survey.load(protocol_order))) {
      const std::size_t hint = own.hint.load(hint_order);
      const std::size_t covered = leaf_in(own.cover.load(protocol_order));
      if (has_free(covered)) {
        taken = take_from(covered, wanted);
      } else if (wanted.claims != 0 && summary_.is_marked(group_of(hint))) {
        taken = take_in_group(group_of(hint), home, wanted);
      }
      if (taken.blocks == 0) taken = take_in_open_group(home, wanted);
    }
    if (taken.blocks == 0) taken = take_or_grow(home, wanted);
    if (taken.blocks != 0) own.hint.store(taken.leaf, hint_order);
    return taken;
  }

  // Only a search during which no claim announced itself proves that the used blocks were all
  // occupied at one instant. Only that may raise the peak, or refuse.
  bunch take_or_grow(std::size_t home, const demand& wanted) noexcept {
    auto& control = *words_.control;
    for (;;) {
      std::size_t used = control.high_water.load(protocol_order);
      widest survey = control.survey.load(protocol_order);
      const bunch taken = take_anywhere(home, wanted);
      if (taken.blocks != 0) return taken;
      if (cells::concurrent && has_news(survey)) {
        control.survey.compare_exchange_strong(survey, survey + 1, protocol_order);
        continue;
      }
      if (control.survey.load(protocol_order) != survey) continue;
      const std::size_t fresh = std::min({wanted.most_fresh, width - used % width, count_ - used});
      if (fresh == 0) return {0, 0};
      if (!control.high_water.compare_exchange_strong(used, used + fresh, protocol_order)) continue;
      // Relaxed: it is only a count.
      if (wanted.claims == 0) control.uncounted.fetch_add(fresh, std::memory_order_relaxed);
      return {used / width, static_cast<word>(base::first_bits(fresh) << used % width)};
    }
  }

  Memory words_;
  summary<cells> summary_;
  std::size_t count_;
};

}  // namespace hardcap::detail
