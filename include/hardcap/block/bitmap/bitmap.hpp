// The lock-free bitmap for many cores.
//
// A word that every thread writes would make the threads queue for its cache line. So there is no
// count of free blocks, and each thread keeps to the blocks that it has used before. Yet the pool
// must not refuse, or raise its peak, while a block that was used before is free. These parts
// achieve both:
//
//   leaf             a word with a free bit for each of 32 blocks; 16 leaves are a "group"
//   summary          a tree that flags the groups with a free block (summary.hpp)
//   shard            the hint and the pending leaf of one thread, or of a few (shards.hpp)
//   hint             the leaf that a claim tries first
//   pending leaf     a leaf with free blocks that the summary may not show yet. It saves a release
//                    from writing to the summary, which all threads share.
//   high-water mark  the blocks from here up were never used, and are claimed by raising it
//   search epoch     tells a search that found nothing whether a claim overlapped it. If one did,
//                    free blocks may have come and gone behind the search, so it must start again.
//                    A claim "announces" itself by making the epoch odd.
//
// doc/internals/bitmap.md draws the layout and has the proofs. test/protocol model-checks this
// file.
#pragma once

#include <algorithm>
#include <cstring>

#include <hardcap/block/bitmap/interface.hpp>
#include <hardcap/block/bitmap/shards.hpp>

namespace hardcap::detail {

// The algorithm, on memory that it does not own. `Memory` is a bitmap_memory, or a test's stand-in.
// interface.hpp describes the members that all bitmaps have.
//
// A leaf's low half has the free bits. Its high half counts claims, so that one compare-exchange
// both takes a block and counts it. A block that was never used has no free bit set.
template <class Memory>
class bitmap : public halves<typename Memory::cells> {
  using cells = typename Memory::cells;
  using base = halves<cells>;
  using base::low;
  using typename base::cell;
  using shard_state = typename Memory::shard_state;
  using wide_word = typename Memory::wide_word;

 public:
  using base::bit_of;
  using base::width;
  using typename base::word;

  // Blocks of one leaf that are claimed or released together, for a thread cache. Bit b of `blocks`
  // stands for block `leaf * width + b`.
  struct batch {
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

  // Claims the lowest free block of the hinted leaf, with one compare-exchange. It gives up if that
  // leaf has none, no claim is announced yet, the leaf's count would wrap, or it loses a race.
  std::size_t claim_fast() noexcept {
    const std::size_t leaf = own_shard().hint.load(hint_order);
    word seen = words_.leaves()[leaf].load(protocol_order);
    word next = 0;
    if (HARDCAP_DETAIL_UNLIKELY(
            low(seen) == 0 || !claim_announced(words_.control->search_epoch.load(protocol_order)) ||
            __builtin_add_overflow(static_cast<word>(seen & (seen - 1U)), one_claim, &next))) {
      return no_block;
    }
    const std::size_t block = leaf * width + lowest_bit_index(seen);
    if (!words_.leaves()[leaf].compare_exchange_strong(seen, next, claim_order)) return no_block;
    if (low(next) == 0 && summary_.is_flagged(group_of(leaf))) unflag_if_empty(group_of(leaf));
    return block;
  }

  // Claims one block from anywhere, and counts the claim.
  std::size_t claim() noexcept {
    const batch taken = find({1, one_claim});
    return taken.blocks == 0 ? no_block : taken.leaf * width + lowest_bit_index(taken.blocks);
  }

  // Claims up to `most` free blocks of one leaf, or else up to `most_fresh` that were never used.
  // The batch is empty if the pool is exhausted. These claims are not counted.
  batch claim_batch(std::size_t most, std::size_t most_fresh) noexcept {
    return find({most, 0, most_fresh});
  }

  [[gnu::always_inline]] bool release_fast(std::size_t block) noexcept {
    const word bit = bit_of(block);
    shard_state& own = own_shard();
    // Testing only this bit lets the compiler use a single bit-test-and-set.
    if (HARDCAP_DETAIL_UNLIKELY(
            (words_.leaves()[block / width].fetch_or(bit, release_order) & bit) != 0))
      return false;
    make_findable(own, block / width);
    return true;
  }
  bool release(std::size_t block) noexcept { return release_fast(block); }

  // Releases a batch. Returns `no_block`, or after a double free a block that was free already.
  std::size_t release_batch(batch freed) noexcept {
    const word freed_twice =
        words_.leaves()[freed.leaf].fetch_or(freed.blocks, release_order) & freed.blocks;
    make_findable(own_shard(), freed.leaf);
    return freed_twice == 0 ? no_block : freed.leaf * width + lowest_bit_index(freed_twice);
  }

  bool in_range(std::size_t block) const noexcept { return block < high_water(); }

  // Relaxed: the caller asks about a block that it holds, and that block's claim happened before.
  bool is_free(std::size_t block) const noexcept {
    // In a type of the leaf's width, the processor's bit test takes the remainder for free.
    using bits = std::conditional_t<width == 32, std::uint32_t, word>;
    const auto free =
        static_cast<bits>(words_.leaves()[block / width].load(std::memory_order_relaxed));
    return (free >> block % width & 1U) != 0;
  }

  // Relaxed: the mark only rises, and the rise that first gave out a block happened before any call
  // by that block's holder.
  std::size_t high_water() const noexcept {
    return words_.control->high_water.load(std::memory_order_relaxed);
  }

  // Adds up the leaves, in time linear in the high-water mark. Relaxed: the counts need to be exact
  // only while no call is in flight.
  block_counts count() const noexcept {
    constexpr auto relaxed = std::memory_order_relaxed;
    const std::size_t used = high_water();
    block_counts result{std::uint64_t{words_.control->carries.load(relaxed)} * one_claim + used -
                            std::min(used, words_.control->uncounted.load(relaxed)),
                        0};
    for (std::size_t leaf = 0; leaf < divide_up(used, width); ++leaf) {
      const word seen = words_.leaves()[leaf].load(relaxed);
      result.claims += base::high(seen);
      result.taken += count_bits(static_cast<word>(base::first_bits(used - leaf * width) & ~seen));
    }
    return result;
  }

  // Checks memory that may be damaged, as in a shared segment: whether every index stored in it is
  // in range, so that no call would stray outside it. Linear in the number of blocks.
  bool is_in_bounds() const noexcept {
    const std::size_t groups = Memory::groups_for(count_);
    bool holds = high_water() <= count_ && summary_.is_in_bounds(groups);
    for (std::size_t at = 0; at <= words_.shard_mask; ++at) {
      holds = holds && group_of(words_.shards[at].hint.load(hint_order)) < groups &&
              group_of(leaf_in(words_.shards[at].pending.load(protocol_order))) < groups;
    }
    for (std::size_t leaf = 0; holds && group_of(leaf) < groups; ++leaf) {
      const word free = low(words_.leaves()[leaf].load(protocol_order));
      holds = free == 0 || leaf * width + floor_log2(free) < high_water();
    }
    return holds;
  }

 private:
  // Besides ordering the protocol, these make one owner's writes to a block happen before the next
  // owner's. They have names of their own so that test/protocol can weaken each alone.
  static constexpr std::memory_order claim_order = protocol_order;
  static constexpr std::memory_order release_order = protocol_order;

  static constexpr std::size_t no_leaf = size_max;
  // The lowest bit of a leaf's high half.
  static constexpr word one_claim = static_cast<word>(base::first_bits(width) + 1U);

  // A shard's `pending` word has the sticky bit in bit 0, the leaf in bits 1 to 31, and a version
  // above them. The "payload" is all but the version. set_pending() explains their use.
  static constexpr wide_word sticky = 1;
  static constexpr wide_word payload_bits = 0xFFFF'FFFF;
  static std::size_t leaf_in(wide_word pending) noexcept {
    return static_cast<std::size_t>((pending & payload_bits) / 2);
  }

  // What a search is to take, all from one leaf.
  struct claim_request {
    // The most blocks to take from those that were used before.
    std::size_t most;
    // What to add to the leaf's count: one_claim, or zero for a batch.
    word claims;
    // The most blocks to take by raising the high-water mark.
    std::size_t most_fresh = 1;
  };

  static constexpr std::size_t group_of(std::size_t leaf) noexcept {
    return leaf / Memory::group_leaves;
  }
  static bool claim_announced(wide_word search_epoch) noexcept { return search_epoch % 2 != 0; }

  // The lowest `most` of the bits that are set.
  static word lowest_of(word bits, std::size_t most) noexcept {
    if (most == 1) return bits & static_cast<word>(0U - bits);
    if (most >= width) return bits;
    word rest = bits;
    for (; most != 0 && rest != 0; --most) rest &= static_cast<word>(rest - 1U);
    return bits ^ rest;
  }

  shard_state& own_shard() noexcept { return words_.shards[shard_number(words_)]; }

  // Whether the group that begins at the leaf `first` has no free block.
  static bool is_empty(const cell* first) noexcept {
    word any = 0;
#pragma GCC unroll 16
    for (std::size_t at = 0; at < Memory::group_leaves; ++at) any |= first[at].load(protocol_order);
    return low(any) == 0;
  }

  [[gnu::noinline]] void unflag_if_empty(std::size_t group) noexcept {
    summary_.unflag_path(group, [first = words_.leaves() + group * Memory::group_leaves] {
      return is_empty(first);
    });
  }

  // Makes the summary show the leaf's group.
  [[gnu::noinline]] void flag(std::size_t leaf) noexcept {
    if (summary_.is_path_flagged(group_of(leaf))) return;
    summary_.flag_path(group_of(leaf));
    // The free blocks may have been claimed meanwhile, and then the path must not stay flagged.
    unflag_if_empty(group_of(leaf));
  }

  // Finishes a release, so that a search will find the freed block: either the summary shows the
  // leaf already, or it becomes this shard's pending leaf. In a nearly full pool, flagging the
  // path instead would make every release and claim write to nodes that all threads share.
  void make_findable(shard_state& own, std::size_t leaf) noexcept {
    own.hint.store(leaf, hint_order);
    if ((own.pending.load(protocol_order) & payload_bits) == (2 * leaf | sticky)) return;
    if (!summary_.is_path_flagged(group_of(leaf))) set_pending(own, leaf);
  }

  // Makes `leaf` the shard's pending leaf. The old one must not be lost, so its path is flagged
  // first if it has a free block. If another call changes the word meanwhile, this one gives up and
  // flags the path of `leaf` instead.
  //
  // A thread on the same shard may release a block into the old leaf just after we found that leaf
  // empty, and rely on its being pending. That release changes the version, so our exchange fails.
  // To save repeated releases into one leaf from writing each time, the second sets the sticky bit,
  // and later ones write nothing. So the sticky bit must be cleared before we look at the old leaf.
  [[gnu::noinline]] void set_pending(shard_state& own, std::size_t leaf) noexcept {
    wide_word seen = own.pending.load(protocol_order);
    const auto replace = [&](wide_word payload) {
      const wide_word next = (seen | payload_bits) + 1 + payload;
      return own.pending.compare_exchange_strong(seen, next, protocol_order) && (seen = next, true);
    };
    const std::size_t old = leaf_in(seen);
    if (old != leaf) {
      if ((seen & sticky) != 0 && !replace(2 * old)) return flag(leaf);
      if (has_free(old)) flag(old);
    }
    if (!replace(2 * leaf | (old == leaf ? sticky : 0))) flag(leaf);
  }

  bool has_free(std::size_t leaf) const noexcept {
    return low(words_.leaves()[leaf].load(protocol_order)) != 0;
  }

  // Claims from one leaf. The batch is empty if the leaf has no free block.
  batch take_from(std::size_t leaf, const claim_request& wanted) noexcept {
    word seen = words_.leaves()[leaf].load(protocol_order);
    while (low(seen) != 0) {
      // Announce the claim before making it, so that no overlapping search takes the pool for full.
      auto& search_epoch = words_.control->search_epoch;
      if (!claim_announced(search_epoch.load(protocol_order)))
        search_epoch.fetch_or(1, protocol_order);
      const word taken = lowest_of(low(seen), wanted.most);
      word next = 0;
      const bool wraps =
          __builtin_add_overflow(static_cast<word>(seen ^ taken), wanted.claims, &next);
      if (!words_.leaves()[leaf].compare_exchange_strong(seen, next, claim_order)) continue;
      // Relaxed: it is only a count.
      if (wraps) words_.control->carries.fetch_add(1, std::memory_order_relaxed);
      if (low(next) == 0 && summary_.is_flagged(group_of(leaf))) unflag_if_empty(group_of(leaf));
      return {leaf, taken};
    }
    return {leaf, 0};
  }

  // Scans one group's leaves from `start`, upwards if `Step` is 1 and downwards if it is -1.
  template <int Step>
  std::size_t first_with_free(std::size_t start) const noexcept {
    const cell* const leaves = words_.leaves() + start;
#pragma GCC unroll 16
    for (int at = 0; at != Step * int{Memory::group_leaves}; at += Step) {
      if (low(leaves[at].load(protocol_order)) != 0) return start + static_cast<std::size_t>(at);
    }
    return no_leaf;
  }

  // Claims from the leaf that `choose()` returns, unless that is `no_leaf`. It chooses again only
  // if another call has emptied the leaf first.
  template <class Choose>
  batch take_from_chosen(const claim_request& wanted, Choose choose) noexcept {
    for (std::size_t leaf = 0; (leaf = choose()) != no_leaf;) {
      const batch taken = take_from(leaf, wanted);
      if (taken.blocks != 0) return taken;
    }
    return {0, 0};
  }

  // A leaf of `group` that has a free block, or `no_leaf`. It scans from the end nearer to `home`,
  // the shard's home_leaf().
  std::size_t find_in_group(std::size_t group, std::size_t home) const noexcept {
    const std::size_t first = group * Memory::group_leaves;
    const std::size_t last = first + Memory::group_leaves - 1;
    return home <= first + Memory::group_leaves / 2 ? first_with_free<1>(first)
                                                    : first_with_free<-1>(last);
  }

  // The complete search, which finds any block that stays free while it runs. It must read the
  // pending leaves before the summary, because a leaf only ever moves in that direction.
  batch take_anywhere(std::size_t home, const claim_request& wanted) noexcept {
    const auto* const leaves = words_.leaves();
    for (const shard_state *each = words_.shards, *end = each + words_.shard_mask + 1; each != end;
         ++each) {
      const std::size_t leaf = leaf_in(each->pending.load(protocol_order));
      if (HARDCAP_DETAIL_LIKELY(low(leaves[leaf].load(protocol_order)) == 0)) continue;
      const batch taken = take_from(leaf, wanted);
      if (taken.blocks != 0) return taken;
    }
    batch taken{0, 0};
    summary_.search([&](std::size_t group) {
      taken = take_from_chosen(wanted, [&] { return find_in_group(group, home); });
      // The call that emptied the group should clear its flag, but its process may have been
      // killed.
      if (taken.blocks == 0) unflag_if_empty(group);
      return taken.blocks != 0;
    });
    return taken;
  }

  // The slow path of a claim. To keep the thread near its own blocks, it first tries the shard's
  // pending leaf, else the hint's group (but not for a batch), else the flagged group nearest to
  // the shard's home. Only then does it search everywhere.
  [[gnu::noinline, gnu::flatten]] batch find(const claim_request& wanted) noexcept {
    const std::size_t number = assign_shard(words_);
    shard_state& own = words_.shards[number];
    const std::size_t home =
        home_leaf(number, (std::max<std::size_t>(high_water(), 1) - 1) / width);
    batch taken = take_from_chosen(wanted, [&] {
      const std::size_t pending = leaf_in(own.pending.load(protocol_order));
      if (has_free(pending)) return pending;
      std::optional<std::size_t> group = group_of(own.hint.load(hint_order));
      if (wanted.claims == 0 || !summary_.is_flagged(*group))
        group = summary_.nearest_flagged(group_of(home));
      return group ? find_in_group(*group, home) : no_leaf;
    });
    if (taken.blocks == 0) taken = take_or_grow(home, wanted);
    if (taken.blocks != 0) own.hint.store(taken.leaf, hint_order);
    return taken;
  }

  // Searches everywhere, and if that finds nothing, raises the high-water mark or refuses. Either
  // is right only if all used blocks were occupied at one instant. A search proves that only if the
  // epoch was even before it and is unchanged after it, so that no claim announced itself.
  [[gnu::noinline]] batch take_or_grow(std::size_t home, const claim_request& wanted) noexcept {
    auto& control = *words_.control;
    for (;;) {
      std::size_t used = control.high_water.load(protocol_order);
      wide_word search_epoch = control.search_epoch.load(protocol_order);
      const batch taken = take_anywhere(home, wanted);
      if (taken.blocks != 0) return taken;
      if (claim_announced(search_epoch)) {
        control.search_epoch.compare_exchange_strong(search_epoch, search_epoch + 1,
                                                     protocol_order);
        continue;
      }
      if (control.search_epoch.load(protocol_order) != search_epoch) continue;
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
