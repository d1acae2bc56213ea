// The buddy heap's free lists: a doubly linked list for each order, so that a merge can unlink a
// buddy in constant time.
//
// The links are indices of units and lie in the free blocks themselves, where a write after free
// can change them. So each link is checked against the tags, which lie outside the arena, before it
// is followed. A live block is therefore never handed out a second time.
#pragma once

#include <cstring>

#include <hardcap/base/config.hpp>
#include <hardcap/buddy/layout.hpp>
#include <hardcap/heap/mutex.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// A short-lived view of the lists. `Storage` is as for buddy_heap. The caller holds the mutex. On a
// damaged link, this releases the mutex, leaves the repair to its next holder, and aborts.
template <class Storage>
class free_lists {
  using poisoning = typename Storage::poisoning;

 public:
  // The offsets of the links in a free block. The last block's `next` is no_unit. The first block's
  // `previous` is not maintained.
  enum link : std::size_t { next = 0, previous = sizeof(std::size_t) };

  free_lists(const Storage& storage, const buddy_layout& layout) noexcept
      : storage_{storage}, state_{storage.state()}, layout_{layout} {}

  void clear() noexcept {
    state_.orders_with_free_blocks = 0;
    state_.first_free.fill(no_unit);
  }

  // Adds a block at the head of its list, and tags it as free.
  void push(std::size_t unit, unsigned order) noexcept {
    const std::size_t first = state_.first_free[order];
    write(unit, next, first);
    // With no successor, this writes the block's own unused `previous`, which saves a branch.
    write(first != no_unit ? first : unit, previous, unit);
    state_.first_free[order] = unit;
    state_.orders_with_free_blocks |= std::size_t{1} << order;
    layout_.tags[unit] = buddy_tag::of(buddy_tag::free, order);
  }

  // Removes the first block of a list that is not empty, and returns its index.
  std::size_t pop(unsigned order) noexcept {
    const std::size_t unit = state_.first_free[order];
    const std::size_t after = checked_next(unit, order);
    state_.first_free[order] = after;
    state_.orders_with_free_blocks ^= std::size_t{after == no_unit} << order;
    layout_.tags[unit] = buddy_tag::none;
    return unit;
  }

  void remove(std::size_t unit, unsigned order) noexcept {
    if (state_.first_free[order] == unit) {
      pop(order);
      return;
    }
    const std::size_t before = read(unit, previous);
    const std::size_t after = checked_next(unit, order);
    if (!is_free(before, order) || read(before, next) != unit) damaged(unit);
    write(before, next, after);
    write(after != no_unit ? after : unit, previous, before);
    layout_.tags[unit] = buddy_tag::none;
  }

  // Frees the units from `begin` up to `end`, as the largest aligned blocks that fit.
  void push_range(std::size_t begin, std::size_t end) noexcept {
    while (begin < end) {
      const std::size_t fitting = std::size_t{1} << floor_log2(end - begin);
      const unsigned order = lowest_bit_index((begin - layout_.origin) | fitting);
      push(begin, order);
      begin += std::size_t{1} << order;
    }
  }

  // Whether a free block of exactly this order starts at the index, which may be out of range.
  bool is_free(std::size_t unit, unsigned order) const noexcept {
    return unit < layout_.units && layout_.tags[unit] == buddy_tag::of(buddy_tag::free, order);
  }

  // The number of blocks in a list, or no_unit if the list is damaged. Linear in that number.
  std::size_t length(unsigned order) const noexcept {
    std::size_t count = 0;
    std::size_t before = no_unit;
    for (std::size_t unit = state_.first_free[order]; unit != no_unit; unit = read(unit, next)) {
      if (++count > layout_.units || !is_free(unit, order)) return no_unit;
      if (before != no_unit && read(unit, previous) != before) return no_unit;
      before = unit;
    }
    return count;
  }

 private:
  // A block's `next`. Aborts unless that is another free block of the same order, or the list's
  // end.
  std::size_t checked_next(std::size_t unit, unsigned order) const noexcept {
    const std::size_t after = read(unit, next);
    if (HARDCAP_DETAIL_UNLIKELY(after == unit ||
                                !is_free(after != no_unit ? after : unit, order))) {
      damaged(unit);
    }
    return after;
  }

  [[noreturn]] void damaged(std::size_t unit) const noexcept {
    abort_as_damaged(storage_, layout_.address(unit));
  }
  [[noreturn, gnu::cold, gnu::noinline]] static void abort_as_damaged(const Storage& storage,
                                                                      const void* block) noexcept {
    abandon_and_abort(storage, misuse::damaged_free_block, block, storage.name());
  }

  std::size_t read(std::size_t unit, link which) const noexcept {
    std::size_t value = 0;
    with_links(unit, [&](unsigned char* at) { std::memcpy(&value, at + which, sizeof value); });
    return value;
  }
  void write(std::size_t unit, link which, std::size_t value) noexcept {
    with_links(unit, [&](unsigned char* at) { std::memcpy(at + which, &value, sizeof value); });
  }

  // A free block is poisoned, so its links are unpoisoned for the duration of each access.
  template <class Access>
  void with_links(std::size_t unit, Access access) const noexcept {
    unsigned char* links = layout_.address(unit);
    poisoning::unpoison(links, smallest_unit);
    access(links);
    poisoning::poison(links, smallest_unit);
  }

  const Storage& storage_;
  buddy_state& state_;
  // A copy, which the compiler can keep in registers although tags and links may alias anything.
  const buddy_layout layout_;
};

}  // namespace hardcap::detail
