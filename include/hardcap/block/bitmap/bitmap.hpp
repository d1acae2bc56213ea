// The lock-free bitmap for many cores, where what counts is that threads write no word in common.
// So there is no count of the whole pool, and a thread stays near the blocks that it has used.
// doc/internals/bitmap.md has the invariants and their proofs; test/protocol checks this very file.
#pragma once

#include <algorithm>
#include <cstring>

#include <hardcap/block/bitmap/census.hpp>
#include <hardcap/block/bitmap/lanes.hpp>

namespace hardcap::detail {

// A view of `Memory`, which is a bitmap_memory. A leaf's low half says which of its blocks are
// free, and its high half counts claims. A block from the high-water mark up has no bit set, and is
// handed out by raising the mark.
template <class Memory>
class bitmap : public halves<typename Memory::cells> {
  using cells = typename Memory::cells;
  using base = halves<cells>;
  using base::low;
  using typename base::cell;
  using lane = typename Memory::lane;
  using widest = typename Memory::widest;

 public:
  using base::bit_of;
  using base::width;
  using typename base::word;

  // Some blocks of one leaf. Bit b stands for block `leaf * width + b`.
  struct bunch {
    std::size_t leaf;
    word blocks;
  };

  static constexpr std::size_t alignment = cache_line;
  static constexpr std::size_t bytes_for(std::size_t count) noexcept {
    return Memory::bytes_for(count);
  }
  static bitmap cleared_at(unsigned char* memory, std::size_t count) noexcept {
    std::memset(memory, 0, bytes_for(count));
    return {Memory::at(memory, count), count};
  }

  bitmap(const Memory& words, std::size_t count) noexcept
      : words_{words}, summary_{words.nodes, Memory::groups_for(count)}, count_{count} {}

  // claim() for the case that needs nothing but one compare-exchange.
  std::size_t claim_fast() noexcept {
    const std::size_t leaf = own_lane().hint.load(hint_order);
    word seen = words_.leaves()[leaf].load(protocol_order);
    word next = 0;
    if (HARDCAP_DETAIL_UNLIKELY(
            low(seen) == 0 || !has_news(words_.control->survey.load(protocol_order)) ||
            __builtin_add_overflow(static_cast<word>(seen & (seen - 1U)), one_claim, &next))) {
      return no_block;
    }
    const std::size_t block = leaf * width + lowest_bit_index(seen);
    if (!words_.leaves()[leaf].compare_exchange_strong(seen, next, claim_order)) return no_block;
    if (low(next) == 0 && summary_.is_marked(group_of(leaf))) close_if_empty(group_of(leaf));
    return block;
  }

  // Takes one block and counts the claim.
  std::size_t claim() noexcept {
    const bunch taken = find({1, one_claim});
    return taken.blocks == 0 ? no_block : taken.leaf * width + lowest_bit_index(taken.blocks);
  }

  // Takes up to `most` blocks of one leaf, of which at most `most_fresh` were never used. Counts no
  // claim.
  bunch claim_bunch(std::size_t most, std::size_t most_fresh) noexcept {
    return find({most, 0, most_fresh});
  }

  [[gnu::always_inline]] bool release_fast(std::size_t block) noexcept {
    const word bit = bit_of(block);
    lane& own = own_lane();
    // Testing only this bit lets the compiler use a single bit-test-and-set.
    if (HARDCAP_DETAIL_UNLIKELY(
            (words_.leaves()[block / width].fetch_or(bit, release_order) & bit) != 0))
      return false;
    make_findable(own, block / width);
    return true;
  }
  bool release(std::size_t block) noexcept { return release_fast(block); }

  // Returns a block that was free already, or `no_block`.
  std::size_t release_bunch(bunch freed) noexcept {
    const word twice =
        words_.leaves()[freed.leaf].fetch_or(freed.blocks, release_order) & freed.blocks;
    make_findable(own_lane(), freed.leaf);
    return twice == 0 ? no_block : freed.leaf * width + lowest_bit_index(twice);
  }

  bool in_range(std::size_t block) const noexcept { return block < high_water(); }

  // Relaxed: a block's holder is ordered after its claim.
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

  static constexpr std::size_t no_leaf = size_max;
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
  static bool has_news(widest survey) noexcept { return survey % 2 != 0; }

  static word lowest_of(word bits, std::size_t most) noexcept {
    if (most == 1) return bits & static_cast<word>(0U - bits);
    if (most >= width) return bits;
    word rest = bits;
    for (; most != 0 && rest != 0; --most) rest &= static_cast<word>(rest - 1U);
    return bits ^ rest;
  }

  lane& own_lane() noexcept { return words_.lanes[lane_number(words_)]; }

  // For the first leaf of a group.
  static bool is_empty(const cell* first) noexcept {
    word any = 0;
#pragma GCC unroll 16
    for (std::size_t at = 0; at < Memory::group_leaves; ++at) any |= first[at].load(protocol_order);
    return low(any) == 0;
  }

  [[gnu::noinline]] void close_if_empty(std::size_t group) noexcept {
    summary_.close_path(group, [first = words_.leaves() + group * Memory::group_leaves] {
      return is_empty(first);
    });
  }

  [[gnu::noinline]] void open(std::size_t leaf) noexcept {
    if (summary_.is_path_open(group_of(leaf))) return;
    summary_.open_path(group_of(leaf));
    // The blocks may have been claimed again meanwhile, and then the path should not stay open.
    close_if_empty(group_of(leaf));
  }

  // A release ends with its leaf under an open path or under a lane's cover. The cover spares a
  // densely packed pool from opening and closing paths, on words that all threads share.
  void make_findable(lane& own, std::size_t leaf) noexcept {
    own.hint.store(leaf, hint_order);
    if ((own.cover.load(protocol_order) & name_bits) == (2 * leaf | pinned)) return;
    if (!summary_.is_path_open(group_of(leaf))) cover(own, leaf);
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

  template <int Step>
  std::size_t first_with_free(std::size_t start) const noexcept {
    const cell* const leaves = words_.leaves() + start;
#pragma GCC unroll 16
    for (int at = 0; at != Step * int{Memory::group_leaves}; at += Step) {
      if (low(leaves[at].load(protocol_order)) != 0) return start + static_cast<std::size_t>(at);
    }
    return no_leaf;
  }

  // Takes from the leaf that `choose` gives. It asks again only if another call has emptied that.
  template <class Choose>
  bunch take_from_chosen(const demand& wanted, Choose choose) noexcept {
    for (std::size_t leaf = 0; (leaf = choose()) != no_leaf;) {
      const bunch taken = take_from(leaf, wanted);
      if (taken.blocks != 0) return taken;
    }
    return {0, 0};
  }

  // A group's leaf with a free block, from the end that is nearer to home; or `no_leaf`.
  std::size_t find_in_group(std::size_t group, std::size_t home) const noexcept {
    const std::size_t first = group * Memory::group_leaves;
    const std::size_t last = first + Memory::group_leaves - 1;
    return home <= first + Memory::group_leaves / 2 ? first_with_free<1>(first)
                                                    : first_with_free<-1>(last);
  }

  // Finds any block that is free all the while. The covers come first, because a leaf moves only
  // from a cover to an open path.
  bunch take_anywhere(std::size_t home, const demand& wanted) noexcept {
    const auto* const leaves = words_.leaves();
    for (const lane *each = words_.lanes, *end = each + words_.lane_mask + 1; each != end; ++each) {
      const std::size_t leaf = leaf_in(each->cover.load(protocol_order));
      if (HARDCAP_DETAIL_LIKELY(low(leaves[leaf].load(protocol_order)) == 0)) continue;
      const bunch taken = take_from(leaf, wanted);
      if (taken.blocks != 0) return taken;
    }
    bunch taken{0, 0};
    summary_.search([&](std::size_t group) {
      taken = take_from_chosen(wanted, [&] { return find_in_group(group, home); });
      // Whoever emptied it may have been killed.
      if (taken.blocks == 0) close_if_empty(group);
      return taken.blocks != 0;
    });
    return taken;
  }

  // Tries the one place that keeps this thread near its blocks, and then all.
  [[gnu::noinline, gnu::flatten]] bunch find(const demand& wanted) noexcept {
    const std::size_t number = take_a_lane(words_);
    lane& own = words_.lanes[number];
    const std::size_t home =
        home_leaf(number, (std::max<std::size_t>(high_water(), 1) - 1) / width);
    bunch taken = take_from_chosen(wanted, [&] {
      const std::size_t covered = leaf_in(own.cover.load(protocol_order));
      if (has_free(covered)) return covered;
      std::optional<std::size_t> group = group_of(own.hint.load(hint_order));
      if (wanted.claims == 0 || !summary_.is_marked(*group))
        group = summary_.nearest_open(group_of(home));
      return group ? find_in_group(*group, home) : no_leaf;
    });
    if (taken.blocks == 0) taken = take_or_grow(home, wanted);
    if (taken.blocks != 0) own.hint.store(taken.leaf, hint_order);
    return taken;
  }

  // Only a search during which no claim announced itself proves that the used blocks were all
  // occupied at one instant. Only that may raise the peak, or refuse.
  [[gnu::noinline]] bunch take_or_grow(std::size_t home, const demand& wanted) noexcept {
    auto& control = *words_.control;
    for (;;) {
      std::size_t used = control.high_water.load(protocol_order);
      widest survey = control.survey.load(protocol_order);
      const bunch taken = take_anywhere(home, wanted);
      if (taken.blocks != 0) return taken;
      if (has_news(survey)) {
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

using concurrent_bitmap = bitmap<bitmap_memory<atomic_cells>>;

}  // namespace hardcap::detail
